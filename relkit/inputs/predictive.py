"""The law of a further value, given a few, of a family with a location m and a scale s.

It is the family's average over the posterior from the prior 1 / s. With that prior, its quantiles
are passed exactly as often as they say, over many samples that are not censored.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.inputs.law import GRID_WEIGHTS, Law
from relkit.inputs.observations import Observations

# The law is computed out to this variate, at so many knots, and goes on in a straight line.
_REACH, _KNOTS = 10.0, 161
# So it needs the posterior down to the exponential of this, from its peak.
_DEPTH = -75.0
# The posterior's grid has at least so many nodes each way, and in log s at most this step.
_NODES, _LONGEST_STEP = 64, 0.15
_SEARCH_NODES, _ZOOMS = 17, 30
_LARGEST_LOG = 700


class Standard(NamedTuple):
    """The logarithms of a family's density and tails at m = 0 and s = 1."""

    pdf: Callable[[Floats], Floats]
    cdf: Callable[[Floats], Floats]
    sf: Callable[[Floats], Floats]

    def mirrored(self) -> "Standard":
        return Standard(lambda t: self.pdf(-t), lambda t: self.sf(-t), lambda t: self.cdf(-t))


def _fall(t: Floats) -> Floats:
    return np.exp(np.minimum(-t, 600))


NORMAL = Standard(lambda t: -t * t / 2, special.log_ndtr, lambda t: special.log_ndtr(-t))
GUMBEL = Standard(
    lambda t: -t - _fall(t),
    lambda t: -_fall(t),
    lambda t: np.where(t > 40, -t, np.log(-np.expm1(-_fall(np.minimum(t, 40))))),
)


class _Posterior:
    """Over log s and m / s, in which the prior is flat but for a factor s, for values near 1."""

    def __init__(self, standard: Standard, seen: Observations, unit_scale: bool) -> None:
        self._standard, self._count = standard, len(seen.exact)
        self._seen = [np.unique(values, return_counts=True) for values in seen]
        logs = np.zeros(1)
        if not unit_scale:
            far = 3 - _DEPTH / (self._count - 1)
            ends = _zoomed(
                lambda logs: self._slices(logs[0], _SEARCH_NODES)[1].max(axis=1)[None],
                np.array([-6.0]),
                np.array([far + 6]),
            )
            low, high = ends[0][0], ends[1][0]
            logs = np.linspace(low, high, max(_NODES, round((high - low) / _LONGEST_STEP)))
        shifts, weights = self._slices(logs, _NODES)
        weights += np.log(shifts[:, 1:2] - shifts[:, :1])
        kept = weights > weights.max() + _DEPTH
        self._rates = np.broadcast_to(np.exp(-logs)[:, None], kept.shape)[kept]
        self._shifts, self._weights = shifts[kept], special.softmax(weights[kept])

    def _log_density(self, logs: Floats, shifts: Floats) -> Floats:
        total, rates = (1 - self._count) * logs[:, None] + 0 * shifts, np.exp(-logs)[:, None, None]
        for term, (values, counts) in zip(self._standard, self._seen, strict=True):
            for start in range(0, len(values), 256):
                part = slice(start, start + 256)
                total += term(values[part] * rates - shifts[..., None]) @ counts[part]
        return total

    def _slices(self, logs: Floats, nodes: int) -> tuple[Floats, Floats]:
        """For each s, a grid of m / s and the log density there."""
        widest = max(np.abs(values).max(initial=0) for values, _ in self._seen) * np.exp(-logs)
        low, high = _zoomed(lambda m: self._log_density(logs, m), _DEPTH - widest, widest - _DEPTH)
        return (shifts := np.linspace(low, high, nodes, axis=1)), self._log_density(logs, shifts)

    def standard(self, y: Floats) -> Floats:
        """The normal variate of each value."""
        t = y[:, None] * self._rates - self._shifts
        lower = np.exp(self._standard.cdf(t)) @ self._weights
        z, upper = special.ndtri(lower), lower > 0.5
        z[upper] = -special.ndtri(np.exp(self._standard.sf(t[upper])) @ self._weights)
        return z


def _zoomed(f: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The ranges in which some functions with one peak each lie within `_DEPTH` of it."""
    rows = np.arange(len(low))
    for _ in range(_ZOOMS):
        values = f(grid := np.linspace(low, high, _SEARCH_NODES, axis=1))
        near = values >= values.max(axis=1, keepdims=True) + _DEPTH
        first, last = near.argmax(axis=1), _SEARCH_NODES - 1 - near[:, ::-1].argmax(axis=1)
        low, high = (
            grid[rows, (first - 1).clip(0)],
            grid[rows, (last + 1).clip(max=_SEARCH_NODES - 1)],
        )
        if np.all(2 * (last - first) >= _SEARCH_NODES):
            break
    return low, high


class PredictiveLaw(Law):
    """``x = shift + exp(y)`` or ``x = y``, with ``y = centre + unit * sinh(spline(z))``."""

    def __init__(
        self,
        label: str,
        standard: Standard,
        seen: Observations,
        fitted: tuple[float, float],
        shift: float | None,
        unit_scale: bool,
    ) -> None:
        """`seen` holds values of y, and `fitted` their likeliest m and s."""
        from scipy.interpolate import make_interp_spline

        self._label, (self._centre, self._unit), self._shift = label, fitted, shift
        self.support = -math.inf if shift is None else shift, math.inf
        scaled = Observations(*((values - self._centre) / self._unit for values in seen))
        posterior, knots = _Posterior(standard, scaled, unit_scale), np.sinh(np.linspace(-5, 5, 61))
        for count in (41, _KNOTS, 0):  # each round spreads them more evenly in z
            z = posterior.standard(np.sinh(knots))
            knots, z = knots[np.isfinite(z)], z[np.isfinite(z)]
            if count:
                rising = np.append(True, np.diff(z) > 0)
                knots = np.unique(
                    np.interp(np.linspace(-_REACH, _REACH, count), z[rising], knots[rising])
                )
        self._spline: Any = make_interp_spline(z, knots, k=5)
        self._knots, self._ends = (knots, z), (z[0], z[-1])
        # Its tails are those of Student's law, with one degree of freedom less than it has values.
        # Their exponential has no moments at all, unless the scale is known.
        freedom = len(seen.exact) - 1 if shift is None else len(seen.exact) * unit_scale
        self.powers = np.array([freedom if shift is None else math.inf, freedom])
        undefined = math.nan if shift is None else math.inf
        self.mean = float(GRID_WEIGHTS @ self.on_grid) if freedom > 1 else undefined
        self.std = math.inf
        if freedom > 2:
            self.std = math.sqrt(GRID_WEIGHTS @ (self.on_grid - self.mean) ** 2)

    def __repr__(self) -> str:
        return self._label

    def _curve(self, z: Floats) -> tuple[Floats, Floats]:
        """With its slope."""
        slope = self._spline(inside := z.clip(*self._ends), 1)
        return self._spline(inside) + (z - inside) * slope, slope

    def from_standard(self, z: Floats) -> Floats:
        y = self._centre + self._unit * np.sinh(self._curve(z)[0].clip(-300, 300))
        return (
            y if self._shift is None else self._shift + np.exp(y.clip(-_LARGEST_LOG, _LARGEST_LOG))
        )

    def _stretched(self, x: Floats) -> Floats:
        y = x if self._shift is None else np.log(x - self._shift)
        return np.arcsinh((y - self._centre) / self._unit)

    def to_standard(self, x: Floats) -> Floats:
        z = np.interp(target := self._stretched(x).clip(-1e3, 1e3), *self._knots)
        for _ in range(4):  # Newton's method
            value, slope = self._curve(z)
            z = z - (value - target) / slope
        return z

    def logpdf(self, x: Floats) -> Floats:
        z = self.to_standard(x)
        slope = self._unit * np.cosh(self._stretched(x)) * self._curve(z)[1]
        slope = slope if self._shift is None else slope * (x - self._shift)
        density = -z * z / 2 - np.log(slope * math.sqrt(2 * math.pi))
        return np.where(x > self.support[0], density, -np.inf)

    def fixed(self, parameter: str) -> str | None:
        return "a predictive distribution follows from its data"
