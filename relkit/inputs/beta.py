"""The beta law on any interval."""

import math
from typing import Any, Self

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.inputs.law import Law, standard_from_tails

# Beyond these, SciPy's quantiles give out.
_SHAPES = 1e-6, 1e9


def beta_shapes(mean: Any, std: Any, low: Any, high: Any) -> tuple[Any, Any]:
    total = (mean - low) / std * (high - mean) / std - 1
    return total * (mean - low) / (high - low), total * (high - mean) / (high - low)


class BetaLaw(Law):
    """Each half is worked out from its own end."""

    def __init__(self, a: float, b: float, low: float, high: float) -> None:
        if not _SHAPES[0] < min(a, b) <= max(a, b) < _SHAPES[1]:
            raise ValueError(f"the shapes of this Beta, {a:g} and {b:g}, must lie within {_SHAPES}")
        self.parameters, self.support, self._width = (a, b), (low, high), high - low
        self.mean = low + self._width * a / (a + b)
        self.std = self._width * math.sqrt(a * b / (a + b + 1)) / (a + b)

    @classmethod
    def by_moments(cls, mean: float, std: float, low: float, high: float) -> Self:
        if not low < mean < high:
            raise ValueError(f"mean={mean:g} must lie between low={low:g} and high={high:g}")
        if not 0 < std < (most := math.sqrt((mean - low) * (high - mean))):
            raise ValueError(
                f"std must lie between 0 and {most:g} for this mean and these bounds, not {std:g}"
            )
        return cls(*beta_shapes(mean, std, low, high), low, high)

    def __repr__(self) -> str:
        return "Beta(mean={:g}, std={:g}, low={:g}, high={:g})".format(
            self.mean, self.std, *self.support
        )

    def _key(self) -> tuple[float, ...]:
        return *self.parameters, *self.support

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BetaLaw) and other._key() == self._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def from_standard(self, z: Floats) -> Floats:
        (a, b), (low, high) = self.parameters, self.support
        x, lower = np.empty(z.shape), z < 0
        x[lower] = low + self._width * _quantile(a, b, z[lower])
        x[~lower] = high - self._width * _quantile(b, a, -z[~lower])
        return x.clip(low, high)

    def to_standard(self, x: Floats) -> Floats:
        (a, b), (below, above) = self.parameters, self._shares(x)
        return standard_from_tails(special.betainc(a, b, below), special.betainc(b, a, above))

    def logpdf(self, x: Floats) -> Floats:
        (a, b), (below, above) = self.parameters, self._shares(x)
        norm = special.betaln(a, b) + math.log(self._width)
        return special.xlogy(a - 1, below) + special.xlogy(b - 1, above) - norm

    def _shares(self, x: Floats) -> tuple[Floats, Floats]:
        return (x - self.support[0]) / self._width, (self.support[1] - x) / self._width

    def fixed(self, parameter: str) -> str | None:
        return None

    def varied(self, mean: float, std: float) -> Law:
        return self.by_moments(mean, std, *self.support)


def _quantile(a: float, b: float, z: Floats) -> Floats:
    """For z <= 0. Where SciPy gives out, the first term of the series is exact."""
    logs = special.log_ndtr(z)
    first = np.exp(((logs + math.log(a) + special.betaln(a, b)) / a).clip(max=0))
    found = special.betaincinv(a, b, np.exp(logs))
    return np.where((first * (1 + b) < 1e-16) | np.isnan(found), first, found)
