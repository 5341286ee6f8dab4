"""Pair copulas on the normal scale, in logarithms, so that both tails keep their digits.

`forward` gives the second variate from the first and an independent one, `w`. All these families
are symmetric in their two variates.
"""

import functools
import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from relkit._kernels import transform
from relkit._types import Floats
from relkit.inputs import tables
from relkit.inputs.family_laws import standard_gumbel

# Up to here, both tails of a normal variate are floats of full precision.
_FARTHEST = 37.0
_NEWTON_STEPS = 16
_LARGEST_T = 1e150


def _softplus(x: Floats) -> Floats:
    return np.logaddexp(0, x)


def _log_softplus(x: Floats) -> Floats:
    return np.where(x < -36, x, np.log(_softplus(x.clip(-36))))


def _log_expm1(x: Floats) -> Floats:
    return x + np.log(-np.expm1(-x))


class PairLaw(ABC):
    name: ClassVar[str]

    def __init__(self, theta: float, freedom: float = math.inf) -> None:
        self.theta, self.freedom = theta, freedom

    def forward(self, z: Floats, w: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return _bounded(self._forward(_bounded(z), _bounded(w)))

    def inverse(self, first: Floats, second: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return _bounded(self._inverse(_bounded(first), _bounded(second)))

    def log_density(self, first: Floats, second: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._log_density(_bounded(first), _bounded(second))

    @functools.cached_property
    def compiled(self) -> tuple[tuple[float, ...], Floats]:
        """The numbers and the tables of the kernel's link."""
        reach = transform.TABLE_REACH
        low, high = self._scaled(np.array([-reach, reach], float)).tolist()
        centre, scale = (low + high) / 2, 2 * reach / (high - low)
        functions = self._first, self._second, lambda r: self._back(centre + r / scale)
        with np.errstate(all="ignore"):
            stacked = np.array([tables.of_function(function) for function in functions])
        return (self.theta, self.freedom, centre, scale), stacked

    def _scaled(self, z: Floats) -> Floats:
        """The scale on which the kernel's formula gives its result."""
        return z

    def _back(self, scaled: Floats) -> Floats:
        return scaled

    def _first(self, z: Floats) -> Floats:
        return self._scaled(z)

    def _second(self, w: Floats) -> Floats:
        return self._scaled(w)

    @abstractmethod
    def _forward(self, z: Floats, w: Floats) -> Floats: ...

    @abstractmethod
    def _inverse(self, first: Floats, second: Floats) -> Floats: ...

    @abstractmethod
    def _log_density(self, first: Floats, second: Floats) -> Floats: ...


def _bounded(z: Floats) -> Floats:
    return np.clip(z, -_FARTHEST, _FARTHEST)


class GaussianPair(PairLaw):
    name = "gaussian"

    def _forward(self, z: Floats, w: Floats) -> Floats:
        return self.theta * z + math.sqrt(1 - self.theta**2) * w

    def _inverse(self, first: Floats, second: Floats) -> Floats:
        return (second - self.theta * first) / math.sqrt(1 - self.theta**2)

    def _log_density(self, first: Floats, second: Floats) -> Floats:
        return (second**2 - self._inverse(first, second) ** 2 - math.log1p(-(self.theta**2))) / 2


def student_quantile(freedom: float, z: Floats) -> Floats:
    """By the incomplete beta function, from whichever end is nearer."""
    outer, inner = 2 * special.ndtr(-np.abs(z)), special.erf(np.abs(z) / math.sqrt(2))
    x = special.betaincinv(freedom / 2, 0.5, outer)
    y = np.where(
        outer < 0.5,
        special.betainccinv(0.5, freedom / 2, outer),
        special.betaincinv(0.5, freedom / 2, inner),
    )
    with np.errstate(divide="ignore", over="ignore"):
        return np.sign(z) * np.minimum(np.sqrt(freedom * y / x), _LARGEST_T)


def student_standard(freedom: float, t: Floats) -> Floats:
    x, y = freedom / (freedom + t * t), t * t / (freedom + t * t)
    outer = np.where(
        x < y, special.betainc(freedom / 2, 0.5, x), special.betaincc(0.5, freedom / 2, y)
    )
    near = math.sqrt(2) * special.erfinv(special.betainc(0.5, freedom / 2, y))
    return np.sign(t) * np.where(outer < 0.5, -special.ndtri(outer / 2), near)


def _student_logpdf(freedom: float, t: Floats) -> Floats:
    norm = special.betaln(freedom / 2, 0.5) + math.log(freedom) / 2
    return -(freedom + 1) / 2 * np.log1p(t * t / freedom) - norm


class StudentPair(PairLaw):
    """Given one variate of Student's law, the other has one more degree of freedom."""

    name = "student"

    def _scaled(self, z: Floats) -> Floats:
        return np.arcsinh(self._first(z))

    def _back(self, scaled: Floats) -> Floats:
        return student_standard(self.freedom, np.sinh(scaled))

    def _first(self, z: Floats) -> Floats:
        return student_quantile(self.freedom, z)

    def _second(self, w: Floats) -> Floats:
        return student_quantile(self.freedom + 1, w)

    def _spread(self, t: Floats) -> Floats:
        return np.sqrt((self.freedom + t * t) * (1 - self.theta**2) / (self.freedom + 1))

    def _forward(self, z: Floats, w: Floats) -> Floats:
        t = self._first(z)
        other = self.theta * t + self._spread(t) * self._second(w)
        return student_standard(self.freedom, other.clip(-_LARGEST_T, _LARGEST_T))

    def _inverse(self, first: Floats, second: Floats) -> Floats:
        t, other = self._first(first), self._first(second)
        return student_standard(self.freedom + 1, (other - self.theta * t) / self._spread(t))

    def _log_density(self, first: Floats, second: Floats) -> Floats:
        t, other = self._first(first), self._first(second)
        given = _student_logpdf(self.freedom + 1, (other - self.theta * t) / self._spread(t))
        return given - np.log(self._spread(t)) - _student_logpdf(self.freedom, other)


class _ByMinusLog(PairLaw):
    """A probability v goes by a = -log v, and that by -log a."""

    def _scaled(self, z: Floats) -> Floats:
        return standard_gumbel(z)

    def _back(self, scaled: Floats) -> Floats:
        return special.ndtri_exp(-np.exp(-scaled))


class ClaytonPair(_ByMinusLog):
    """exp(theta a) - 1 adds up."""

    name = "clayton"

    def _forward(self, z: Floats, w: Floats) -> Floats:
        theta, a, b = self.theta, -special.log_ndtr(z), -special.log_ndtr(w)
        logs = _log_softplus(_log_expm1(b * (theta / (1 + theta))) + theta * a)
        return self._back(math.log(theta) - logs)

    def _excess(self, a: Floats, b: Floats) -> Floats:
        return _log_expm1(self.theta * b) - self.theta * a

    def _inverse(self, first: Floats, second: Floats) -> Floats:
        excess = self._excess(-special.log_ndtr(first), -special.log_ndtr(second))
        return self._back(-math.log1p(1 / self.theta) - _log_softplus(excess))

    def _log_density(self, first: Floats, second: Floats) -> Floats:
        theta, a, b = self.theta, -special.log_ndtr(first), -special.log_ndtr(second)
        rest = (2 + 1 / theta) * _softplus(self._excess(a, b))
        return math.log1p(theta) + (theta + 1) * b - theta * a - rest


class GumbelPair(_ByMinusLog):
    """a**theta adds up, to (a exp(t))**theta. Then w has a expm1(t) + (theta - 1) t for its a."""

    name = "gumbel"

    def _forward(self, z: Floats, w: Floats) -> Floats:
        k, a, b = self.theta - 1, -special.log_ndtr(z), -special.log_ndtr(w)
        t = np.minimum(b / (a + k), np.log1p(b / a))  # from above, Newton's method is monotone
        for _ in range(_NEWTON_STEPS):
            grown = a * np.expm1(t)
            t = t - (grown + k * t - b) / (grown + a + k)
        return self._back(-np.log(a) - _log_expm1(self.theta * t) / self.theta)

    def _growth(self, a: Floats, b: Floats) -> Floats:
        return _softplus(self.theta * (np.log(b) - np.log(a))) / self.theta

    def _inverse(self, first: Floats, second: Floats) -> Floats:
        t = self._growth(a := -special.log_ndtr(first), -special.log_ndtr(second))
        return special.ndtri_exp(-(a * np.expm1(t) + (self.theta - 1) * t))

    def _log_density(self, first: Floats, second: Floats) -> Floats:
        k, a, b = self.theta - 1, -special.log_ndtr(first), -special.log_ndtr(second)
        s = a * np.exp(t := self._growth(a, b))
        return a + b - s + k * (np.log(b) - np.log(s) - t) + np.log(s + k) - np.log(s)


class FrankPair(PairLaw):
    """A probability goes by the logarithm of its odds."""

    name = "frank"

    def _scaled(self, z: Floats) -> Floats:
        far = special.log_ndtr(z) - special.log_ndtr(-z)
        return np.where(np.abs(z) < 1, 2 * np.arctanh(special.erf(z / math.sqrt(2))), far)

    def _back(self, scaled: Floats) -> Floats:
        far = -np.sign(scaled) * special.ndtri_exp(special.log_expit(-np.abs(scaled)))
        return np.where(np.abs(scaled) < 1, math.sqrt(2) * special.erfinv(np.tanh(scaled / 2)), far)

    def _forward(self, z: Floats, w: Floats) -> Floats:
        theta, odds, rest = self.theta, self._scaled(w), math.log(-math.expm1(-self.theta))
        lower, upper = (
            _log_softplus(
                rest - np.logaddexp(-theta, -side * odds - theta * special.ndtr(side * z))
            )
            for side in (1, -1)
        )
        return self._back(lower - upper)

    def _odds(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        below, above = (-np.expm1(-self.theta * special.ndtr(side * second)) for side in (1, -1))
        gap = self.theta * (special.ndtr(second) - special.ndtr(first))
        return gap + np.log(below) - np.log(above), below, above

    def _inverse(self, first: Floats, second: Floats) -> Floats:
        return self._back(self._odds(first, second)[0])

    def _log_density(self, first: Floats, second: Floats) -> Floats:
        odds, below, above = self._odds(first, second)
        slope = math.log(-self.theta * math.expm1(-self.theta)) - np.log(below) - np.log(above)
        return special.log_expit(odds) + special.log_expit(-odds) + slope


def frank_tau(theta: float) -> float:
    """By Debye's integral, whose leading terms cancel."""
    from scipy.integrate import quad

    if theta < 0.01:
        return theta / 9 - theta**3 / 900
    area = quad(lambda t: t / 2 / math.tanh(t / 2) - 1, 0, theta, epsabs=0, epsrel=1e-11)[0]
    return 4 * area / theta**2


FAMILIES: dict[str, type[PairLaw]] = {
    kind.name: kind for kind in (GaussianPair, StudentPair, ClaytonPair, GumbelPair, FrankPair)
}
