"""SciPy's two interfaces to a distribution, behind one."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.errors import others_silenced
from relkit.inputs import quadrature
from relkit.inputs.law import Law
from relkit.inputs.marginal import Marginal

_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf", "std": "standard_deviation"}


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


def _has_formulae_for_moments(distribution: Any) -> bool:
    """SciPy's own sums and integrals stop early, or step over a mode. A user's subclass may also
    inherit formulae that no longer fit."""
    from scipy import stats

    if not is_native(distribution):
        return False
    if (family := getattr(distribution, "dist", None)) is None:
        parts = getattr(distribution, "components", None)
        return all(map(_has_formulae_for_moments, parts)) if parts else not _is_made(distribution)
    general = stats.rv_continuous.__mro__ + stats.rv_discrete.__mro__
    kinds = (kind for kind in type(family).__mro__ if kind not in general)
    return any(name in vars(kind) for kind in kinds for name in ("_stats", "_munp"))


def _is_made(distribution: Any) -> bool:
    """Of another random variable, otherwise than by shifting and scaling."""
    inner = getattr(distribution, "_dist", None)
    shifted = type(distribution).__name__ == "ShiftedScaledDistribution"
    return inner is not None and (not shifted or _is_made(inner))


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

    @functools.cached_property
    def mean(self) -> float:  # type: ignore[override]
        if _has_formulae_for_moments(self.distribution):
            return float(self.call("mean"))
        return self._moment(1, 0.0)

    @functools.cached_property
    def std(self) -> float:  # type: ignore[override]
        if _has_formulae_for_moments(self.distribution):
            return float(self.call("std"))
        return math.sqrt(self._moment(2, self.mean)) if math.isfinite(self.mean) else math.inf


class SciPyMarginal(Marginal, law=SciPyLaw):
    """A distribution of SciPy's that has no counterpart here."""

    @property
    def distribution(self) -> Any:
        return self._law.distribution
