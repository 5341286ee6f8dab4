"""Any distribution, cut off at one or both ends."""

import math
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.inputs.coercion import as_marginal, is_constant
from relkit.inputs.marginal import GRID_WEIGHTS, Marginal


def _log_between(a: Floats | float, b: Floats | float) -> Floats:
    """log(Phi(b) - Phi(a)) for a <= b, worked out in the tail that they lie in."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mirrored = np.add(a, b) > 0
        near = special.log_ndtr(np.where(mirrored, np.negative(a), b))
        far = special.log_ndtr(np.where(mirrored, np.negative(b), a))
        return np.where(far < near, near + np.log(-np.expm1(far - near)), -np.inf)


class Truncated(Marginal):
    """A distribution given that ``low <= x <= high``.

    Its `mean` and `std` are those after truncation.

    Parameters
    ----------
    dist : a distribution of this library or of SciPy
    low, high : float, optional
    """

    def __init__(self, dist: Any, low: float | None = None, high: float | None = None) -> None:
        self.dist = as_marginal("dist", dist)
        if is_constant(self.dist):
            raise ValueError("dist must not be a constant")
        self.low = -math.inf if low is None else _checks.real("low", low, infinite=True)
        self.high = math.inf if high is None else _checks.real("high", high, infinite=True)
        self._discrete = self.dist._discrete
        self._a, self._b = self.dist._standard_range(self.low, self.high)
        self._log_mass = float(_log_between(self._a, self._b))
        if not (self.low < self.high and self._log_mass > -600):
            raise ValueError(
                f"{self.dist} has no probability between low={self.low:g} and high={self.high:g}"
            )

    def __repr__(self) -> str:
        return f"Truncated({self.dist}, {self.low:g}, {self.high:g})"

    def _masses(self) -> tuple[Floats, Floats]:
        steps = self._steps()
        if steps is None:
            return self._on_grid, GRID_WEIGHTS
        edges = np.concatenate([[-np.inf], steps[0], [np.inf]])
        values = self._on_grid[0] + np.append(0, np.cumsum(steps[1]))
        return values, np.exp(_log_between(edges[:-1], edges[1:]))

    @property
    def mean(self) -> float:
        values, masses = self._masses()
        return float(masses @ values) if self._has_moment("mean") else self.dist.mean

    @property
    def std(self) -> float:
        values, masses = self._masses()
        if not self._has_moment("std"):
            return self.dist.std
        return math.sqrt(masses @ (values - self.mean) ** 2)

    def _has_moment(self, name: str) -> bool:
        """A heavy tail that is not cut off leaves a moment as undefined as it was."""
        values, masses = self._masses()
        with np.errstate(over="ignore", invalid="ignore"):
            terms = masses * np.abs(values - values[len(values) // 2]) ** (1 + (name == "std"))
        light = self._discrete or max(terms[0], terms[-1]) < 1e-6 * terms.sum()
        return light or math.isfinite(getattr(self.dist, name))

    @property
    def support(self) -> tuple[float, float]:
        return max(self.low, self.dist.support[0]), min(self.high, self.dist.support[1])

    def _from_standard(self, z: Floats) -> Floats:
        lower = np.logaddexp(special.log_ndtr(self._a), special.log_ndtr(z) + self._log_mass)
        upper = np.logaddexp(special.log_ndtr(-self._b), special.log_ndtr(-z) + self._log_mass)
        inner = np.where(lower < upper, 1, -1) * special.ndtri_exp(np.minimum(lower, upper))
        inner = inner.clip(np.nextafter(self._a, np.inf), np.nextafter(self._b, -np.inf))
        return self.dist._from_standard(inner).clip(*self.support)

    def _outer(self, inner: Floats) -> Floats:
        """The z of this law for a z of the original one."""
        inner = inner.clip(self._a, self._b)
        lower, upper = _log_between(self._a, inner), _log_between(inner, self._b)
        tail = np.minimum(lower, upper) - self._log_mass
        return np.where(lower < upper, 1, -1) * special.ndtri_exp(tail)

    def _to_standard(self, x: Floats) -> Floats:
        return self._outer(self.dist._to_standard(x))

    def _standard_range(self, low: float, high: float) -> tuple[float, float]:
        a, b = self._outer(np.array(self.dist._standard_range(low, high)))
        return a, b

    def _logpdf(self, x: Floats) -> Floats:
        return self.dist._logpdf(x) - self._log_mass

    def _steps(self) -> tuple[Floats, Floats] | None:
        steps = self.dist._steps()
        if steps is None:
            return None
        inside = (self._a < steps[0]) & (steps[0] < self._b)
        return self._outer(steps[0][inside]), steps[1][inside]

    def _fixed(self, parameter: str) -> str | None:
        return "a truncated law has no one way to change it, and shifting would move its support"
