"""Any distribution, cut off at one or both ends."""

import math
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._sealing import attribute
from relkit._types import Floats
from relkit.inputs.coercion import as_marginals
from relkit.inputs.derived_laws import RemappedLaw, require_same_size
from relkit.inputs.labels import shared_labels
from relkit.inputs.law import Law, log_between
from relkit.inputs.marginal import Marginal, law_of, marginal_of

_LEAST_LOG_MASS = -600


class TruncatedLaw(RemappedLaw):
    def __init__(self, base: Law, low: Any, high: Any) -> None:
        super().__init__(base)
        self.low, self.high = low, high
        self.size = base.size or (
            max(np.size(low), np.size(high)) if np.ndim(low) + np.ndim(high) else None
        )
        require_same_size(base, low, high)
        self.z_low: Any
        self.z_high: Any
        self.log_mass: Any
        if self.size is not None:
            ends = (np.broadcast_to(end, self.size) for end in (np.nextafter(low, -np.inf), high))
            self.z_low, self.z_high = map(base.standard_up_to, ends)
            mass = log_between(self.z_low, self.z_high)
            self.log_mass = np.where(mass > _LEAST_LOG_MASS, mass, np.nan)
            return
        self.support = max(low, base.support[0]), min(high, base.support[1])
        if base.powers is not None:
            self.powers = np.where(np.isfinite(self.support), np.inf, base.powers)
        self.z_low, self.z_high = self.base.standard_range(self.low, self.high)
        self.log_mass = float(log_between(self.z_low, self.z_high))
        if not (self.low < self.high and self.log_mass > _LEAST_LOG_MASS):
            raise ValueError(
                f"{self.base} has no probability between low={self.low:g} and high={self.high:g}"
            )

    def __repr__(self) -> str:
        ends = "..." if self.size else f"{self.low:g}, {self.high:g}"
        return f"Truncated({self.base}, {ends})"

    def _inner(self, z: Floats) -> Floats:
        lower = np.logaddexp(special.log_ndtr(self.z_low), special.log_ndtr(z) + self.log_mass)
        upper = np.logaddexp(special.log_ndtr(-self.z_high), special.log_ndtr(-z) + self.log_mass)
        inner = np.where(lower < upper, 1, -1) * special.ndtri_exp(np.minimum(lower, upper))
        return inner.clip(np.nextafter(self.z_low, np.inf), np.nextafter(self.z_high, -np.inf))

    def _outer(self, inner: Floats) -> Floats:
        inner = inner.clip(self.z_low, self.z_high)
        lower, upper = log_between(self.z_low, inner), log_between(inner, self.z_high)
        tail = np.minimum(lower, upper) - self.log_mass
        return np.where(lower < upper, 1, -1) * special.ndtri_exp(tail)

    def from_standard(self, z: Floats) -> Floats:
        return super().from_standard(z).clip(self.low, self.high)

    def logpdf(self, x: Floats) -> Floats:
        inside = (self.low <= x) & (x <= self.high)
        return np.where(inside, self.base.logpdf(x) - self.log_mass, -np.inf)

    def element(self, i: int) -> Law:
        if self.size is None:
            return self
        low, high = (float(np.broadcast_to(end, self.size)[i]) for end in (self.low, self.high))
        return TruncatedLaw(self.base.element(i), low, high)

    def fixed(self, parameter: str) -> str | None:
        return "a truncated law has no one way to change it, and shifting would move its support"


def _end(name: str, value: Any, default: float) -> Any:
    if value is None:
        return default
    return _checks.each(name, value) if np.ndim(value) else _checks.real(name, value, infinite=True)


class Truncated(Marginal, law=TruncatedLaw):
    """A distribution given that ``low <= x <= high``.

    Its `mean` and `std` are those after truncation.

    Parameters
    ----------
    dist : a distribution of this library or of SciPy
    low, high : float, optional
    """

    def __init__(self, dist: Any, low: float | None = None, high: float | None = None) -> None:
        base = law_of(given := as_marginals("dist", dist))
        if base.constant:
            raise ValueError("dist must not be a constant")
        ends = _end("low", low, -math.inf), _end("high", high, math.inf)
        super().__init__(TruncatedLaw(base, *ends))
        self._law.labels = shared_labels([low, high], base.labels)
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
