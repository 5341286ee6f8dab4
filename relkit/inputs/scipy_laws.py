"""SciPy's two interfaces to a distribution, behind one."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.errors import others_silenced
from relkit.inputs import quadrature, tables
from relkit.inputs.law import GRID, Law
from relkit.inputs.marginal import Marginal
from relkit.inputs.tails import TAIL_START

_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf", "std": "standard_deviation"}
# SciPy's moments stand if they are right to this share of the standard deviation, or if the law's
# far quantiles span so many times its body.
_AGREEMENT, _HEAVY = 1e-4, 1e12


def is_scipy(value: Any) -> bool:
    return (hasattr(value, "isf") or hasattr(value, "iccdf")) and hasattr(value, "support")


def is_discrete(distribution: Any) -> bool:
    if hasattr(distribution, "iccdf"):
        return any(kind.__name__ == "DiscreteDistribution" for kind in type(distribution).__mro__)
    return hasattr(distribution.dist, "pmf")


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """SciPy warns freely in the far tails. What it returns there is checked instead."""
    with others_silenced(), np.errstate(all="ignore"):
        yield


def called(distribution: Any, method: str, *arguments: Any) -> Any:
    if hasattr(distribution, "iccdf"):
        method = _NEWER_NAMES.get(method, method)
    with _quiet():
        return getattr(distribution, method)(*arguments)


def size_of(distribution: Any) -> int | None:
    """How many laws it stands for, if it has arrays for parameters."""
    given = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
    if hasattr(distribution, "kwds") and not any(map(np.ndim, given)):
        return None
    shape = np.shape(called(distribution, "cdf", 0.0))
    if len(shape) > 1:
        raise ValueError(f"the parameters of a distribution must not have the shape {shape}")
    return shape[0] if shape else None


def _name(distribution: Any) -> str:
    if not hasattr(distribution, "dist"):
        return " ".join(str(distribution).split())
    keywords = [f"{key}={value}" for key, value in distribution.kwds.items()]
    family = distribution.dist
    name = type(family).__name__ if family.name == "Distribution" else family.name
    return f"{name}({', '.join([*map(str, distribution.args), *keywords])})"


def is_native(distribution: Any) -> bool:
    """Whether it is of SciPy's own making, with all its parts."""
    parts = getattr(distribution, "components", None) or [getattr(distribution, "_dist", None)]
    kind = type(getattr(distribution, "dist", distribution))
    own = kind.__module__.startswith("scipy.") and kind.__name__ != "CustomDistribution"
    return own and all(is_native(part) for part in parts if part is not None)


def checked_support(distribution: Any) -> tuple[float, float]:
    with _quiet():
        low, high = distribution.support()
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{_name(distribution)} has invalid parameters")
    if getattr(getattr(distribution, "dist", None), "name", "") == "pearson3":
        # A shifted gamma law, whose one end SciPy does not state.
        mean, variance, skew = distribution.stats("mvs")
        if abs(skew) > 1e-4:
            end = mean - 2 * math.sqrt(variance) / skew
            low, high = (end, high) if skew > 0 else (low, end)
    return float(low), float(high)


class SciPyLaw(Law):
    """A frozen SciPy distribution, or one of its newer random variables."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.support = checked_support(distribution)
        self._watched: tuple[tuple[str, Floats], ...] = ()

    def _watch(self, *watched: tuple[str, Floats]) -> None:
        """The values of these methods at these points are to tell if a user's formulae change."""
        self._watched = watched
        self.stamp = self._stamp()

    def _stamp(self) -> bytes:
        return b"".join(x.tobytes() + self.values(name, x).tobytes() for name, x in self._watched)

    def renew(self) -> None:
        if self._stamp() != self.stamp:
            fresh = type(self)(self.distribution)
            vars(self).clear()
            vars(self).update(vars(fresh))
            tables.forget(self)

    def __repr__(self) -> str:
        return _name(self.distribution)

    def call(self, method: str, *arguments: Any) -> Any:
        return called(self.distribution, method, *arguments)

    def values(self, method: str, points: Floats) -> Floats:
        """NaN where SciPy raises, as its root finders do."""
        try:
            return np.array(self.call(method, points), float)
        except (ArithmeticError, RuntimeError, ValueError):
            if points.size <= 1:
                return np.full(points.shape, np.nan)
            return np.concatenate([self.values(method, half) for half in np.array_split(points, 2)])

    def _moment(self, order: int, about: float) -> float:
        return quadrature.moment(self, order, about)

    def _is_heavy(self) -> bool:
        """Whether its moments may come of a tail that is beyond the reach of sums."""
        x = self.from_standard(np.array([GRID[0], -TAIL_START, TAIL_START, GRID[-1]]))
        return bool((x[3] - x[0]) / _HEAVY > x[2] - x[1])

    @functools.cached_property
    def _moments(self) -> tuple[float, float]:
        """SciPy's may be lost in rounding, or come of a sum that stopped early. A user's subclass
        may inherit formulae that no longer fit."""
        if not is_native(self.distribution):
            return self._worked_out()
        told = float(self.call("mean")), float(self.call("std"))
        with contextlib.suppress(ValueError):  # for want of far quantiles
            if not self._is_heavy():
                own = self._worked_out()
                return told if np.allclose(told, own, 0, _AGREEMENT * own[1]) else own
        return told

    def _worked_out(self) -> tuple[float, float]:
        mean = self._moment(1, 0.0)
        return mean, math.sqrt(self._moment(2, mean)) if math.isfinite(mean) else math.inf

    @property
    def mean(self) -> float:  # type: ignore[override]
        return self._moments[0]

    @property
    def std(self) -> float:  # type: ignore[override]
        return self._moments[1]


class SciPyMarginal(Marginal, law=SciPyLaw):
    """A distribution of SciPy's that has no counterpart here."""

    @property
    def distribution(self) -> Any:
        return self._law.distribution
