"""Continuous SciPy distributions, made to work far into both tails."""

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.inputs.law import Law, standard_from_tails
from relkit.inputs.scipy_laws import SciPyLaw, is_native
from relkit.inputs.tails import HUGE, TAIL_START, Function, Tail, rebuilt, rises_again

_PROBES = (0.5, 1.5, 3.0, 5.0, 6.5, 8.0, 10.0, 14.0, 20.0, 28.0, 37.0)
# A user's tails are watched for changes at so many times the width of its body.
_FAR = np.geomspace(0.25, 256, 21)
# A user's formulae must agree to this share of the law's scatter.
_AGREEMENT = 1e-4
_FORMULAE = {f"_{name}": name for name in ("pdf", "cdf", "sf", "ppf")} | {"_logpdf": "pdf"}
_FORMULAE |= {"_pdf_formula": "pdf", "_cdf_formula": "cdf", "_icdf_formula": "ppf"}


def _written_by_user(distribution: Any) -> set[str]:
    """Which of "pdf", "cdf", "sf" and "ppf" do not come from SciPy. A histogram has its own ppf."""
    if (inner := getattr(distribution, "_dist", None)) is not None:  # shifted, scaled or the like
        return _written_by_user(inner)
    own: set[str] = set()
    for kind in type(getattr(distribution, "dist", distribution)).__mro__:
        if kind.__name__ == "rv_histogram":
            own.add("ppf")
        elif not kind.__module__.startswith("scipy.") or kind.__name__ == "CustomDistribution":
            own |= {_FORMULAE[name] for name in _FORMULAE.keys() & vars(kind)}
    return own


class ContinuousLaw(SciPyLaw):
    """SciPy's quantiles are checked in each tail. Where they fail, the tail is integrated anew."""

    def __init__(self, distribution: Any) -> None:
        super().__init__(distribution)
        parts = getattr(distribution, "components", [])
        self._own = set[str]().union(*map(_written_by_user, [distribution, *parts]))
        self._own |= {"cdf"} if parts else set()
        self.binned = "ppf" in self._own
        self.breaks = tuple(float(end) for part in parts for end in part.support())
        if self._own:
            low, high = body = self._quantiles(np.array([-1.0, 1.0]))
            far = np.append(low - (high - low) * _FAR, high + (high - low) * _FAR)
            self._watch(("cdf", body), *((name, far) for name in sorted(self._own - {"ppf"})))
            self._require_agreement()
        self.tails = {side: self._tail(side) for side in (-1, 1) if not self._sound(side)}

    def _quantiles(self, z: Floats) -> Floats:
        x, tail = np.empty_like(z), special.ndtr(-np.minimum(np.abs(z), 37))
        for method, part in (("ppf", z < 0), ("isf", z >= 0)):
            if part.any():
                x[part] = self.values(method, tail[part])
        return x.clip(max(self.support[0], -HUGE), min(self.support[1], HUGE))

    def _require_agreement(self) -> None:
        """A subclass may have changed one formula of a family, and inherited the others."""
        z = np.array([-2.0, -0.7, 0.7, 2.0])
        x = self._quantiles(z)
        margin = _AGREEMENT * np.ptp(x) + 1e-11 * np.abs(x)
        points = np.array([x - margin, x + margin])
        below = np.where(z < 0, self.values("cdf", points), 1 - self.values("sf", points))
        wrong = (special.ndtri(below) - z) * [[1], [-1]] > _AGREEMENT
        if "pdf" in self._own and not self._own & {"cdf", "sf"}:
            densities = self.values("pdf", points) * 2 * margin / np.diff(below, axis=0)
            wrong |= np.all(np.abs(densities - 1) > 100 * _AGREEMENT)
        if wrong.any():
            raise ValueError(
                f"the quantiles of {self} disagree with its other formulae. Give it a _ppf and an "
                "_isf: inherited ones do not fit, and SciPy's search needs values near 1."
            )

    def _sound(self, side: int) -> bool:
        """Whether each quantile has the right probability between its floating-point neighbours."""
        # SciPy's integrals may step over a mode, and put the missing mass at the upper end.
        if side > 0 and self._own == {"pdf"}:
            return False
        if side < 0 and self._own - {"sf"} == {"pdf"} and rises_again(*self._outwards(side)):
            return False
        method = "cdf" if side < 0 else "sf"
        for z in _PROBES:
            x = self._quantiles(np.array([side * z]))
            margin = side * (np.abs(x) * 1e-11 + 1 / HUGE)
            inner, outer = -special.ndtri(self.values(method, np.append(x - margin, x + margin)))
            # Where the variate overflows, it is enough that the probability says so too.
            if not (inner <= z + 1e-5 and (outer >= z - 1e-5 or abs(x[0]) == HUGE)):
                return False
            # A probability that has rounded to 0 or 1 must not pass for the end of the support.
            if abs(x[0]) == HUGE and not math.isfinite(inner):
                return False
            if outer == math.inf and abs(x[0]) < HUGE and self.logpdf(x + 1e8 * margin)[0] > -700:
                return False
        return True

    def _mirrored(self, method: str, side: int, x: Floats) -> Floats:
        return self.values(method, side * x)

    def _outwards(self, side: int) -> tuple[Function, float, float, float]:
        """A tail, mirrored to be the upper one: its log density, start, end and scale."""
        inner, start = side * self._quantiles(side * np.array([TAIL_START - 1, TAIL_START]))
        logpdf = functools.partial(self._mirrored, "logpdf", side)
        return logpdf, start, side * self.support[side > 0], start - inner

    def _tail(self, side: int) -> Tail:
        logpdf, start, end, scale = self._outwards(side)
        try:
            if not (scale > 0 and start < end):
                raise ValueError("its quantiles cannot be computed there")
            beyond = functools.partial(self._mirrored, "sf" if side > 0 else "cdf", side)
            told = beyond if self._own & {"cdf", "sf" if side > 0 else "cdf"} else None
            return rebuilt(logpdf, start, end, scale, bool(self._own - {"ppf"}), told)
        except ValueError as error:
            cure = "Use another distribution"
            if not is_native(self.distribution):
                cure = "Give it a _ppf and an _isf"
                if "sf" not in self._own:
                    cure = "It needs a _pdf that integrates to 1, or a _cdf and a _sf"
            raise ValueError(
                f"SciPy's {self} is not accurate in its {'upper' if side > 0 else 'lower'} tail: "
                f"{error}. {cure}."
            ) from None

    def from_standard(self, z: Floats) -> Floats:
        x, body = np.empty_like(z), np.ones(z.shape, bool)
        for side, tail in self.tails.items():
            if (beyond := side * z > TAIL_START).any():
                x[beyond], body[beyond] = side * tail.from_standard(side * z[beyond]), False
        if body.any():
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
