"""Tails that are built anew, where SciPy's quantiles fail."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from relkit._types import Floats

HUGE = 1e300
TAIL_START = 3.0
_LEAST_REACH = 10.0
# A tail is compared with the law's own probabilities at these coordinates t, and may be off by so
# much in z, or by the second if the law would be refused. 1 - cdf serves down to this value.
_COMPARED, _AGREEMENT, _ROUNDED = 30 * np.linspace(0, 1, 20_000)[1:] ** 2, (1e-4, 3e-3), 1e-11
_BISECTIONS = 64
_NEGLIGIBLE = -38.0  # the log of a probability

Function = Callable[[Floats], Floats]


class _IntegratedTail:
    """One tail beyond `TAIL_START`, rebuilt from the density where SciPy's quantiles fail.

    Everything is mirrored so that the tail is the upper one. The coordinate t grows as the log of
    the distance from the start, or as minus the log of the distance to a finite end.
    """

    def __init__(self, logpdf: Function, start: float, end: float, scale: float) -> None:
        from scipy.interpolate import PchipInterpolator

        self.start, self.end, self.scale = start, end, scale
        last = math.log(HUGE / max(scale, 1)) if math.isinf(end) else self._last_before_end()
        coarse = last * np.linspace(0, 1, 120) ** 3
        usable = self._usable(self._log_density(logpdf, coarse))
        t = coarse[min(usable, len(coarse) - 1)] * np.linspace(0, 1, 3000) ** 2
        logs = self._log_density(logpdf, t)
        usable = self._usable(logs)
        t, logs, exhausted = t[:usable], logs[:usable], usable == len(t) and t[-1] == coarse[-1]
        if usable < 100 or logs[-1] >= logs[-20]:
            raise ValueError("its density cannot be evaluated there")

        # The density is taken as exponential in t within each piece, and beyond the last.
        pieces = logs[:-1] + np.log(np.diff(t) * special.exprel(np.diff(logs)))
        rest = logs[-1] + math.log((t[-1] - t[-20]) / (logs[-20] - logs[-1]))
        log_tail = np.logaddexp.accumulate(np.append(pieces, rest)[::-1])[::-1]
        error = log_tail[0] - special.log_ndtr(-TAIL_START)
        if not abs(error) < 2e-3:
            raise ValueError("its density and its quantiles disagree there")
        z, distinct = np.unique(-special.ndtri_exp(log_tail - error), return_index=True)
        if z[-1] < _LEAST_REACH and not exhausted:
            raise ValueError(f"its density gives out at {z[-1]:.1f} standard normal deviations")
        self._t_of, self._z_of = (
            PchipInterpolator(z, t[distinct]),
            PchipInterpolator(t[distinct], z),
        )

    def _last_before_end(self) -> float:
        return math.log((self.end - self.start) / max(abs(self.end) * 1e-13, 1 / HUGE))

    def position(self, t: Floats) -> Floats:
        if math.isinf(self.end):
            return self.start + self.scale * np.expm1(t)
        return self.end - (self.end - self.start) * np.exp(-t)

    def _log_density(self, logpdf: Function, t: Floats) -> Floats:
        if math.isinf(self.end):
            return logpdf(self.position(t)) + math.log(self.scale) + t
        return logpdf(self.position(t)) + math.log(self.end - self.start) - t

    @staticmethod
    def _usable(logs: Floats) -> int:
        """How many of the values come before the first that is undefined or negligible."""
        return int(np.argmin(np.append(np.isfinite(logs) & (logs > -720), False)))

    def from_standard(self, z: Floats) -> Floats:
        return self.position(self._t_of(z.clip(self._t_of.x[0], self._t_of.x[-1])))

    def to_standard(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            if math.isinf(self.end):
                t = np.log1p((x - self.start) / self.scale)
            else:
                t = -np.log((self.end - x) / (self.end - self.start))
        return self._z_of(t.clip(*self._z_of.x[[0, -1]]))


class _InvertedTail:
    """The same tail, from the law's own probabilities beyond a point."""

    def __init__(self, beyond: Function, position: Function, start: float) -> None:
        self._beyond, self._position, self.start = beyond, position, start

    def from_standard(self, z: Floats) -> Floats:
        t, step, wanted = np.zeros_like(z), 512.0, special.ndtr(-z.clip(max=37))
        for _ in range(_BISECTIONS):
            with np.errstate(over="ignore"):
                t, step = t + step * (self._beyond(self._position(t + step)) > wanted), step / 2
        return self._position(t).clip(max=HUGE)

    def to_standard(self, x: Floats) -> Floats:
        return -special.ndtri(self._beyond(x))


Tail = _IntegratedTail | _InvertedTail


def rises_again(logpdf: Function, start: float, end: float, scale: float) -> bool:
    """Whether a density that has fallen off has another mode, of a mass that may count."""
    x = start + scale * np.expm1(_COMPARED)
    x = np.union1d(x[x < end], np.linspace(start, end, len(x))[1:-1] if end < math.inf else [])
    x = x[x > start]
    logs = np.fmax(logpdf(x), -np.inf)
    lowest = np.minimum.accumulate(logs)
    fallen = lowest < logs[:1] - 1
    return bool(np.any(fallen & (logs > lowest + 1) & (logs + np.log(x - start) > _NEGLIGIBLE)))


def rebuilt(
    logpdf: Function, start: float, end: float, scale: float, foreign: bool, beyond: Function | None
) -> Tail:
    """A `foreign` density may have a mode that integration steps over, as of an accidental load.

    So the tail must agree with its probabilities `beyond`, if it has a formula for them.
    """
    tail = _IntegratedTail(logpdf, start, end, scale)
    if not foreign:
        return tail
    z = tail.to_standard(x := tail.position(_COMPARED))
    if beyond is None:
        again = (z > _LEAST_REACH) & (logpdf(x) + np.log(x - start) > _NEGLIGIBLE)
        if math.isinf(end) and again.any():
            raise ValueError("its density rises again far out, and it has no cdf to go by")
        return tail
    own = beyond(x)
    exact = np.any((own > 0) & (own < special.ndtr(-_LEAST_REACH)))
    told = own > (special.ndtr(-_LEAST_REACH) if exact else _ROUNDED)
    if np.all(np.abs(z + special.ndtri(own.clip(0, 1)))[told] < _AGREEMENT[not exact]):
        return tail
    if not exact:
        raise ValueError("its density and its cdf disagree there, and it has no accurate sf")
    return _InvertedTail(beyond, tail.position, start)
