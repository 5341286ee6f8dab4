"""Continuous SciPy distributions, made to work far into both tails."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.inputs.law import Law, standard_from_tails
from relkit.inputs.scipy_laws import SciPyLaw

_HUGE = 1e300
_TAIL_START = 3.0
_PROBES = (0.5, 1.5, 3.0, 5.0, 6.5, 8.0, 10.0, 14.0, 20.0, 28.0, 37.0)
_LEAST_REACH = 10.0


class _IntegratedTail:
    """One tail beyond `_TAIL_START`, rebuilt from the density where SciPy's quantiles fail.

    Everything is mirrored so that the tail is the upper one. The coordinate t grows as the log of
    the distance from the start, or as minus the log of the distance to a finite end.
    """

    def __init__(
        self, logpdf: Callable[[Floats], Floats], start: float, end: float, scale: float
    ) -> None:
        from scipy.interpolate import PchipInterpolator

        self.start, self.end, self.scale = start, end, scale
        last = math.log(_HUGE / max(scale, 1)) if math.isinf(end) else self._last_before_end()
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
        error = log_tail[0] - special.log_ndtr(-_TAIL_START)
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
        return math.log((self.end - self.start) / max(abs(self.end) * 1e-13, 1 / _HUGE))

    def _position(self, t: Floats) -> Floats:
        if math.isinf(self.end):
            return self.start + self.scale * np.expm1(t)
        return self.end - (self.end - self.start) * np.exp(-t)

    def _log_density(self, logpdf: Callable[[Floats], Floats], t: Floats) -> Floats:
        if math.isinf(self.end):
            return logpdf(self._position(t)) + math.log(self.scale) + t
        return logpdf(self._position(t)) + math.log(self.end - self.start) - t

    @staticmethod
    def _usable(logs: Floats) -> int:
        """How many of the values come before the first that is undefined or negligible."""
        return int(np.argmin(np.append(np.isfinite(logs) & (logs > -720), False)))

    def from_standard(self, z: Floats) -> Floats:
        return self._position(self._t_of(z.clip(*self._t_of.x[[0, -1]])))

    def to_standard(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            if math.isinf(self.end):
                t = np.log1p((x - self.start) / self.scale)
            else:
                t = -np.log((self.end - x) / (self.end - self.start))
        return self._z_of(t.clip(*self._z_of.x[[0, -1]]))


def _may_have_any_shape(distribution: Any) -> bool:
    """A histogram, or a law whose quantiles the user has written."""
    if (inner := getattr(distribution, "_dist", None)) is not None:  # shifted, scaled or the like
        return _may_have_any_shape(inner)
    for kind in type(getattr(distribution, "dist", distribution)).__mro__:
        foreign = not kind.__module__.startswith("scipy.") or kind.__name__ == "CustomDistribution"
        if kind.__name__ == "rv_histogram" or (
            foreign and {"_ppf", "_icdf_formula"} & {*vars(kind)}
        ):
            return True
    return False


class ContinuousLaw(SciPyLaw):
    """SciPy's quantiles are checked in each tail. Where they fail, the tail is integrated anew."""

    def __init__(self, distribution: Any) -> None:
        super().__init__(distribution)
        parts = getattr(distribution, "components", [])
        self.binned = any(map(_may_have_any_shape, [distribution, *parts]))
        self.breaks = tuple(float(end) for part in parts for end in part.support())
        self.tails = {side: self._tail(side) for side in (-1, 1) if not self._sound(side)}

    def _quantiles(self, z: Floats) -> Floats:
        x, tail = np.empty_like(z), special.ndtr(-np.minimum(np.abs(z), 37))
        for method, part in (("ppf", z < 0), ("isf", z >= 0)):
            if part.any():
                x[part] = self.values(method, tail[part])
        return x.clip(max(self.support[0], -_HUGE), min(self.support[1], _HUGE))

    def _sound(self, side: int) -> bool:
        """Whether each quantile has the right probability between its floating-point neighbours."""
        method = "cdf" if side < 0 else "sf"
        for z in _PROBES:
            x = self._quantiles(np.array([side * z]))
            margin = side * (np.abs(x) * 1e-11 + 1 / _HUGE)
            inner, outer = -special.ndtri(self.values(method, np.append(x - margin, x + margin)))
            # Where the variate overflows, it is enough that the probability says so too.
            if not (inner <= z + 1e-5 and (outer >= z - 1e-5 or abs(x[0]) == _HUGE)):
                return False
            # A probability that has rounded to 0 or 1 must not pass for the end of the support.
            if abs(x[0]) == _HUGE and not math.isfinite(inner):
                return False
            if outer == math.inf and abs(x[0]) < _HUGE and self.logpdf(x + 1e8 * margin)[0] > -700:
                return False
        return True

    def _tail(self, side: int) -> _IntegratedTail:
        inner, start = side * self._quantiles(side * np.array([_TAIL_START - 1, _TAIL_START]))
        end = side * self.support[side > 0]
        try:
            if not inner < start < end:
                raise ValueError("its quantiles cannot be computed there")
            return _IntegratedTail(lambda x: self.logpdf(side * x), start, end, start - inner)
        except ValueError as error:
            raise ValueError(
                f"SciPy's {self} is not accurate in its {'upper' if side > 0 else 'lower'} tail: "
                f"{error}. Use another distribution."
            ) from None

    def from_standard(self, z: Floats) -> Floats:
        x, body = np.empty_like(z), np.ones(z.shape, bool)
        for side, tail in self.tails.items():
            beyond = side * z > _TAIL_START
            x[beyond], body[beyond] = side * tail.from_standard(side * z[beyond]), False
        x[body] = self._quantiles(z[body])
        if np.isnan(x).any():
            raise ValueError(f"SciPy's {self} has no quantile at z = {z[np.isnan(x)][0]:g}")
        return x

    def to_standard(self, x: Floats) -> Floats:
        z, body = np.empty_like(x), np.ones(x.shape, bool)
        for side, tail in self.tails.items():
            beyond = side * x > tail.start
            z[beyond], body[beyond] = side * tail.to_standard(side * x[beyond]), False
        z[body] = standard_from_tails(self.values("cdf", x[body]), self.values("sf", x[body]))
        return z

    def logpdf(self, x: Floats) -> Floats:
        return self.values("logpdf", x)

    def fixed(self, parameter: str) -> str | None:
        # Some families end somewhere although their `support` does not say so.
        far = np.diff(self.from_standard(np.array([-9.0, -7, -1, 1, 7, 9])))
        if self.support != (-math.inf, math.inf) or min(far[0], far[-1]) < 0.01 * far[2]:
            return "shifting or stretching it would move its support, where no sample can tell"
        if not all(map(math.isfinite, (self.mean, self.std))):
            return "it has no finite mean and standard deviation"
        return None

    def varied(self, mean: float, std: float) -> Law:
        return _Relocated(self, mean, std)


class _Relocated(Law):
    """A law on the whole line, shifted and stretched to other moments."""

    def __init__(self, base: ContinuousLaw, mean: float, std: float) -> None:
        self._base, self.mean, self.std, self.support = base, mean, std, base.support
        self._stretch = std / base.std

    def _original(self, x: Floats) -> Floats:
        return self._base.mean + (x - self.mean) / self._stretch

    def from_standard(self, z: Floats) -> Floats:
        return self.mean + (self._base.from_standard(z) - self._base.mean) * self._stretch

    def to_standard(self, x: Floats) -> Floats:
        return self._base.to_standard(self._original(x))

    def logpdf(self, x: Floats) -> Floats:
        return self._base.logpdf(self._original(x)) - math.log(self._stretch)

    def fixed(self, parameter: str) -> str | None:
        return None

    def varied(self, mean: float, std: float) -> Law:
        return _Relocated(self._base, mean, std)
