"""Any distribution, cut off at one or both ends."""

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._sealing import attribute
from relkit._types import Floats
from relkit.inputs.coercion import as_marginal
from relkit.inputs.law import GRID_WEIGHTS, Law
from relkit.inputs.marginal import Marginal, law_of, marginal_of


def _log_between(a: Floats | float, b: Floats | float) -> Floats:
    """log(Phi(b) - Phi(a)) for a <= b, worked out in the tail that they lie in."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mirrored = np.add(a, b) > 0
        near = special.log_ndtr(np.where(mirrored, np.negative(a), b))
        far = special.log_ndtr(np.where(mirrored, np.negative(b), a))
        return np.where(far < near, near + np.log(-np.expm1(far - near)), -np.inf)


class TruncatedLaw(Law):
    def __init__(self, base: Law, low: float, high: float) -> None:
        self.base, self.low, self.high = base, low, high
        self.support = max(low, base.support[0]), min(high, base.support[1])
        self.discrete, self.binned, self.breaks = base.discrete, base.binned, base.breaks
        self.z_low, self.z_high = self.base.standard_range(self.low, self.high)
        self.log_mass = float(_log_between(self.z_low, self.z_high))
        if not (self.low < self.high and self.log_mass > -600):
            raise ValueError(
                f"{self.base} has no probability between low={self.low:g} and high={self.high:g}"
            )

    def __repr__(self) -> str:
        return f"Truncated({self.base}, {self.low:g}, {self.high:g})"

    def _masses(self) -> tuple[Floats, Floats]:
        steps = self.steps()
        if steps is None:
            return self.on_grid, GRID_WEIGHTS
        edges = np.concatenate([[-np.inf], steps[0], [np.inf]])
        values = self.on_grid[0] + np.append(0, np.cumsum(steps[1]))
        return values, np.exp(_log_between(edges[:-1], edges[1:]))

    @functools.cached_property
    def mean(self) -> float:  # type: ignore[override]
        values, masses = self._masses()
        return float(masses @ values) if self._has_moment("mean") else self.base.mean

    @functools.cached_property
    def std(self) -> float:  # type: ignore[override]
        values, masses = self._masses()
        if not self._has_moment("std"):
            return self.base.std
        return math.sqrt(masses @ (values - self.mean) ** 2)

    def _has_moment(self, name: str) -> bool:
        """A heavy tail that is not cut off leaves a moment as undefined as it was."""
        values, masses = self._masses()
        with np.errstate(over="ignore", invalid="ignore"):
            terms = masses * np.abs(values - values[len(values) // 2]) ** (1 + (name == "std"))
        light = self.discrete or max(terms[0], terms[-1]) < 1e-6 * terms.sum()
        return light or math.isfinite(getattr(self.base, name))

    def from_standard(self, z: Floats) -> Floats:
        lower = np.logaddexp(special.log_ndtr(self.z_low), special.log_ndtr(z) + self.log_mass)
        upper = np.logaddexp(special.log_ndtr(-self.z_high), special.log_ndtr(-z) + self.log_mass)
        inner = np.where(lower < upper, 1, -1) * special.ndtri_exp(np.minimum(lower, upper))
        inner = inner.clip(np.nextafter(self.z_low, np.inf), np.nextafter(self.z_high, -np.inf))
        return self.base.from_standard(inner).clip(*self.support)

    def _outer(self, inner: Floats) -> Floats:
        """The z of this law for a z of the original one."""
        inner = inner.clip(self.z_low, self.z_high)
        lower, upper = _log_between(self.z_low, inner), _log_between(inner, self.z_high)
        tail = np.minimum(lower, upper) - self.log_mass
        return np.where(lower < upper, 1, -1) * special.ndtri_exp(tail)

    def to_standard(self, x: Floats) -> Floats:
        return self._outer(self.base.to_standard(x))

    def standard_range(self, low: float, high: float) -> tuple[float, float]:
        a, b = self._outer(np.array(self.base.standard_range(low, high)))
        return a, b

    def logpdf(self, x: Floats) -> Floats:
        return self.base.logpdf(x) - self.log_mass

    def steps(self) -> tuple[Floats, Floats] | None:
        steps = self.base.steps()
        if steps is None:
            return None
        inside = (self.z_low < steps[0]) & (steps[0] < self.z_high)
        return self._outer(steps[0][inside]), steps[1][inside]

    def stairs(self) -> tuple[Floats, Floats] | None:
        stairs = self.base.stairs()
        return stairs and (self._outer(stairs[0]), stairs[1])

    def fixed(self, parameter: str) -> str | None:
        return "a truncated law has no one way to change it, and shifting would move its support"


class Truncated(Marginal, law=TruncatedLaw):
    """A distribution given that ``low <= x <= high``.

    Its `mean` and `std` are those after truncation.

    Parameters
    ----------
    dist : a distribution of this library or of SciPy
    low, high : float, optional
    """

    def __init__(self, dist: Any, low: float | None = None, high: float | None = None) -> None:
        base = law_of(given := as_marginal("dist", dist))
        if base.constant:
            raise ValueError("dist must not be a constant")
        low = -math.inf if low is None else _checks.real("low", low, infinite=True)
        high = math.inf if high is None else _checks.real("high", high, infinite=True)
        super().__init__(TruncatedLaw(base, low, high))
        vars(self)["dist"] = given

    @attribute
    def dist(self) -> Marginal:
        return marginal_of(self._law.base)

    @attribute
    def low(self) -> float:
        return self._law.low

    @attribute
    def high(self) -> float:
        return self._law.high
