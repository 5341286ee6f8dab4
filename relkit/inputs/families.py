"""The common distributions. All of them are transformed in compiled code."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.inputs.compiled import apply_law, gamma_inverses
from relkit.inputs.marginal import Law, Marginal, standard_from_tails

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_POSITIVE = 0.0, math.inf


class Family(Marginal):
    """A law of two parameters, which its mean and standard deviation determine."""

    _kind: ClassVar[str]
    _support: ClassVar[tuple[float, float]] = -math.inf, math.inf

    def __init__(
        self, mean: float | None, std: float | None, cov: float | None, **native: float | None
    ) -> None:
        given = [value is not None for value in native.values()]
        if not any(given):
            self._mean, self._std = self._checked_moments(mean, std, cov)
            self._parameters = self._from_moments() if self._std else (self._mean, 0.0)
        elif all(given) and mean is std is cov is None:
            (first, a), (second, b) = native.items()
            check = _checks.positive if first == "shape" else _checks.real
            self._parameters = check(first, a), _checks.positive(second, b)
            with np.errstate(over="ignore", invalid="ignore"):
                self._mean, self._std = map(float, self._moments(*self._parameters))
        else:
            raise TypeError(f"give either mean with std or cov, or {' with '.join(native)}")
        if not all(map(math.isfinite, (*self._parameters, self._mean, 40 * self._std))):
            raise ValueError(f"the mean or std of this {type(self).__name__} overflows")

    def _checked_moments(
        self, mean: float | None, std: float | None, cov: float | None
    ) -> tuple[float, float]:
        centre = (_checks.positive if self._support == _POSITIVE else _checks.real)("mean", mean)
        if (std is None) == (cov is None):
            raise TypeError("give exactly one of std and cov")
        if std is None and centre == 0:
            raise ValueError("cov does not define a spread when the mean is 0: give std")
        if std is None:
            std = _checks.non_negative("cov", cov) * abs(centre)
        spread = _checks.non_negative("std", std)
        if self._support == _POSITIVE and spread and not 1e-12 <= spread / centre <= 1e6:
            raise ValueError(f"std / mean must lie between 1e-12 and 1e6, not {spread / centre:g}")
        return centre, spread

    @abstractmethod
    def _from_moments(self) -> tuple[float, float]: ...

    @staticmethod
    @abstractmethod
    def _moments(first: float, second: float, /) -> tuple[Any, Any]: ...

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def std(self) -> float:
        return self._std

    @property
    def support(self) -> tuple[float, float]:
        return self._support

    @property
    def _law(self) -> Law | None:
        return Law(self._kind, *self._parameters)

    def _from_standard(self, z: Floats) -> Floats:
        return apply_law(Law(self._kind, *self._parameters), z)

    def _fixed(self, parameter: str) -> str | None:
        return None

    def _varied(self, mean: float, std: float) -> Self:
        return type(self)(mean, std)  # type: ignore[call-arg]

    def __eq__(self, other: object) -> bool:
        same_family = isinstance(other, Family) and type(other) is type(self)
        return same_family and vars(other)["_parameters"] == self._parameters

    def __hash__(self) -> int:
        return hash((type(self), self._parameters))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean:g}, std={self.std:g})"


class Normal(Family):
    """A normal distribution.

    Parameters
    ----------
    mean : float
    std, cov : float
        Exactly one of the standard deviation and the coefficient of variation, ``std / |mean|``.
        Zero makes the input a constant.
    """

    _kind = "normal"

    def __init__(self, mean: float, std: float | None = None, *, cov: float | None = None) -> None:
        super().__init__(mean, std, cov)

    def _from_moments(self) -> tuple[float, float]:
        return self.mean, self.std

    @staticmethod
    def _moments(mean: float, std: float) -> tuple[float, float]:
        return mean, std

    def _to_standard(self, x: Floats) -> Floats:
        return (x - self.mean) / self.std

    def _logpdf(self, x: Floats) -> Floats:
        return -(self._to_standard(x) ** 2) / 2 - math.log(self.std) - _LOG_ROOT_TWO_PI


class LogNormal(Family):
    """A lognormal distribution: like `Normal`, or by `mu` and `sigma`, those of its logarithm."""

    _kind, _support = "lognormal", _POSITIVE

    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        mu: float | None = None,
        sigma: float | None = None,
    ) -> None:
        super().__init__(mean, std, cov, mu=mu, sigma=sigma)
        self.mu, self.sigma = self._parameters

    def _from_moments(self) -> tuple[float, float]:
        variance = math.log1p((self.std / self.mean) ** 2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    @staticmethod
    def _moments(mu: float, sigma: float) -> tuple[Any, Any]:
        mean = np.exp(mu + sigma * sigma / 2)
        return mean, mean * np.sqrt(np.expm1(sigma * sigma))

    def _to_standard(self, x: Floats) -> Floats:
        return (np.log(x) - self.mu) / self.sigma

    def _logpdf(self, x: Floats) -> Floats:
        density = -(self._to_standard(x) ** 2) / 2 - np.log(x * self.sigma) - _LOG_ROOT_TWO_PI
        return np.where(x > 0, density, -np.inf)


class Gumbel(Family):
    """The Gumbel distribution of maxima: like `Normal`, or by `loc` and `scale`."""

    _kind = "gumbel"

    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        loc: float | None = None,
        scale: float | None = None,
    ) -> None:
        super().__init__(mean, std, cov, loc=loc, scale=scale)
        self.loc, self.scale = self._parameters

    def _from_moments(self) -> tuple[float, float]:
        scale = self.std * math.sqrt(6) / math.pi
        return self.mean - np.euler_gamma * scale, scale

    @staticmethod
    def _moments(loc: float, scale: float) -> tuple[float, float]:
        return loc + np.euler_gamma * scale, scale * math.pi / math.sqrt(6)

    def _to_standard(self, x: Floats) -> Floats:
        return special.ndtri_exp(-np.exp((self.loc - x) / self.scale))

    def _logpdf(self, x: Floats) -> Floats:
        reduced = (self.loc - x) / self.scale
        return reduced - np.exp(reduced) - math.log(self.scale)


class _ShapeAndScale(Family):
    _support = _POSITIVE

    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        shape: float | None = None,
        scale: float | None = None,
    ) -> None:
        super().__init__(mean, std, cov, shape=shape, scale=scale)
        self.shape, self.scale = self._parameters


def _weibull_cov(shape: float) -> float:
    if shape > 1e4:  # the difference below would cancel
        return math.sqrt(math.pi**2 / 6 - 2 * special.zeta(3) / shape) / shape
    return np.sqrt(np.expm1(special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)))


class Weibull(_ShapeAndScale):
    """The Weibull distribution of minima, from 0: like `Normal`, or by `shape` and `scale`."""

    _kind = "weibull"

    def _from_moments(self) -> tuple[float, float]:
        from scipy.optimize import brentq

        target = self.std / self.mean
        log_shape = brentq(
            lambda s: math.log(_weibull_cov(math.exp(s)) / target), -4, 30, xtol=1e-15
        )
        return math.exp(log_shape), self.mean / math.gamma(1 + math.exp(-log_shape))

    @staticmethod
    def _moments(shape: float, scale: float) -> tuple[Any, Any]:
        mean = scale * special.gamma(1 + 1 / shape)
        return mean, mean * _weibull_cov(shape)

    def _to_standard(self, x: Floats) -> Floats:
        return -special.ndtri_exp(-((x / self.scale) ** self.shape))

    def _logpdf(self, x: Floats) -> Floats:
        ratio = x / self.scale
        rising = special.xlogy(self.shape - 1, ratio)
        return rising - ratio**self.shape + math.log(self.shape / self.scale)


class Gamma(_ShapeAndScale):
    """A gamma distribution: like `Normal`, or by `shape` and `scale`."""

    _kind = "gamma"

    def _from_moments(self) -> tuple[float, float]:
        return (self.mean / self.std) ** 2, self.std * (self.std / self.mean)

    @staticmethod
    def _moments(shape: float, scale: float) -> tuple[float, float]:
        return shape * scale, math.sqrt(shape) * scale

    @property
    def _law(self) -> Law | None:
        return super()._law if gamma_inverses() else None

    def _from_standard(self, z: Floats) -> Floats:
        tiny = np.finfo(float).tiny
        tail = np.maximum(special.ndtr(-np.abs(z)), tiny)
        lower, upper = special.gammaincinv(self.shape, tail), special.gammainccinv(self.shape, tail)
        return np.maximum(self.scale * np.where(z < 0, lower, upper), tiny)

    def _to_standard(self, x: Floats) -> Floats:
        arguments = self.shape, x / self.scale
        return standard_from_tails(special.gammainc(*arguments), special.gammaincc(*arguments))

    def _logpdf(self, x: Floats) -> Floats:
        ratio, norm = x / self.scale, special.gammaln(self.shape) + math.log(self.scale)
        return special.xlogy(self.shape - 1, ratio) - ratio - norm


class Exponential(Weibull):
    """An exponential distribution from 0, by its `mean` or its `rate`."""

    def __init__(self, mean: float | None = None, *, rate: float | None = None) -> None:
        if (mean is None) == (rate is None):
            raise TypeError("give exactly one of mean and rate")
        scale = (
            _checks.positive("mean", mean) if rate is None else 1 / _checks.positive("rate", rate)
        )
        super().__init__(shape=1.0, scale=scale)
        self._std = self._mean

    def _fixed(self, parameter: str) -> str | None:
        return None if parameter == "mean" else "it always equals the mean, and changes with it"

    def _varied(self, mean: float, std: float) -> Self:
        return type(self)(mean)

    def __repr__(self) -> str:
        return f"Exponential(mean={self.mean:g})"


class Uniform(Family):
    """A uniform distribution between `low` and `high`."""

    _kind = "uniform"

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = _checks.real("low", low), _checks.real("high", high)
        if self.low > self.high:
            raise ValueError(f"low={self.low:g} must not exceed high={self.high:g}")
        super().__init__(*self._moments(self.low, self.high), None)

    def _from_moments(self) -> tuple[float, float]:
        return self.low, self.high

    @staticmethod
    def _moments(low: float, high: float) -> tuple[float, float]:
        return low / 2 + high / 2, (high - low) / math.sqrt(12)

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _to_standard(self, x: Floats) -> Floats:
        width = self.high - self.low
        return standard_from_tails((x - self.low) / width, (self.high - x) / width)

    def _logpdf(self, x: Floats) -> Floats:
        return np.full_like(x, -math.log(self.high - self.low))

    def _fixed(self, parameter: str) -> str | None:
        return Marginal._fixed(self, parameter)

    def __repr__(self) -> str:
        return f"Uniform({self.low:g}, {self.high:g})"
