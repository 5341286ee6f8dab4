"""The laws of the common distributions."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.inputs.compiled import apply_law
from relkit.inputs.law import CompiledLaw, Law, standard_from_tails

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_POSITIVE = 0.0, math.inf
_LARGEST_LOG = 700


class FamilyLaw(Law):
    """A law of two parameters, which its mean and standard deviation determine."""

    name: ClassVar[str]
    kind: ClassVar[str]  # in the compiled transform
    natural_support: ClassVar[tuple[float, float]] = -math.inf, math.inf
    heavy: ClassVar[bool] = False  # whether its moments may be infinite
    given_by_moments = False

    def __init__(self, parameters: tuple[float, float], mean: float, std: float) -> None:
        moments = () if self.heavy else (mean, 40 * std)
        if not all(map(math.isfinite, (*parameters, *moments))):
            raise ValueError(f"the mean or std of this {self.name} overflows")
        self.parameters, self.mean, self.std = parameters, mean, std
        self.support, self.constant = self.natural_support, std == 0

    @classmethod
    def by_moments(cls, mean: float | None, std: float | None, cov: float | None = None) -> Self:
        positive = cls.natural_support == _POSITIVE
        centre = (_checks.positive if positive else _checks.real)("mean", mean)
        if (std is None) == (cov is None):
            raise TypeError("give exactly one of std and cov")
        if std is None and centre == 0:
            raise ValueError("cov does not define a spread when the mean is 0: give std")
        if std is None:
            std = _checks.non_negative("cov", cov) * abs(centre)
        spread = _checks.non_negative("std", std)
        if positive and spread and not 1e-12 <= spread / centre <= 1e6:
            raise ValueError(f"std / mean must lie between 1e-12 and 1e6, not {spread / centre:g}")
        law = cls(cls.parameters_for(centre, spread) if spread else (centre, 0.0), centre, spread)
        law.given_by_moments = True
        return law

    @classmethod
    def by_parameters(cls, first: float, second: float) -> Self:
        with np.errstate(over="ignore", invalid="ignore"):
            mean, std = cls._moments(first, second)
        return cls((first, second), float(mean), float(std))

    @staticmethod
    @abstractmethod
    def parameters_for(mean: float, std: float, /) -> tuple[float, float]: ...

    @staticmethod
    @abstractmethod
    def _moments(first: float, second: float, /) -> tuple[Any, Any]: ...

    @property
    def compiled(self) -> CompiledLaw | None:
        return CompiledLaw(self.kind, *self.parameters)

    def from_standard(self, z: Floats) -> Floats:
        return apply_law(CompiledLaw(self.kind, *self.parameters), z)

    def fixed(self, parameter: str) -> str | None:
        return None

    def varied(self, mean: float, std: float) -> Self:
        return self.by_moments(mean, std)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.parameters == self.parameters

    def __hash__(self) -> int:
        return hash((type(self), self.parameters))

    def __repr__(self) -> str:
        return f"{self.name}(mean={self.mean:g}, std={self.std:g})"


class NormalLaw(FamilyLaw):
    name, kind = "Normal", "normal"

    @staticmethod
    def parameters_for(mean: float, std: float) -> tuple[float, float]:
        return mean, std

    @staticmethod
    def _moments(mean: float, std: float) -> tuple[float, float]:
        return mean, std

    def to_standard(self, x: Floats) -> Floats:
        return (x - self.mean) / self.std

    def logpdf(self, x: Floats) -> Floats:
        return -(self.to_standard(x) ** 2) / 2 - math.log(self.std) - _LOG_ROOT_TWO_PI


class LogNormalLaw(FamilyLaw):
    name, kind, natural_support = "LogNormal", "lognormal", _POSITIVE

    @staticmethod
    def parameters_for(mean: float, std: float) -> tuple[float, float]:
        variance = math.log1p((std / mean) ** 2)
        return math.log(mean) - variance / 2, math.sqrt(variance)

    @staticmethod
    def _moments(mu: float, sigma: float) -> tuple[Any, Any]:
        mean = np.exp(mu + sigma * sigma / 2)
        return mean, mean * np.sqrt(np.expm1(sigma * sigma))

    def to_standard(self, x: Floats) -> Floats:
        mu, sigma = self.parameters
        return (np.log(x) - mu) / sigma

    def logpdf(self, x: Floats) -> Floats:
        sigma = self.parameters[1]
        density = -(self.to_standard(x) ** 2) / 2 - np.log(x * sigma) - _LOG_ROOT_TWO_PI
        return np.where(x > 0, density, -np.inf)


class GumbelLaw(FamilyLaw):
    name, kind = "Gumbel", "gumbel"

    @staticmethod
    def parameters_for(mean: float, std: float) -> tuple[float, float]:
        scale = std * math.sqrt(6) / math.pi
        return mean - np.euler_gamma * scale, scale

    @staticmethod
    def _moments(loc: float, scale: float) -> tuple[float, float]:
        return loc + np.euler_gamma * scale, scale * math.pi / math.sqrt(6)

    def to_standard(self, x: Floats) -> Floats:
        loc, scale = self.parameters
        return special.ndtri_exp(-np.exp((loc - x) / scale))

    def logpdf(self, x: Floats) -> Floats:
        loc, scale = self.parameters
        reduced = (loc - x) / scale
        return reduced - np.exp(reduced) - math.log(scale)


def standard_gumbel(z: Floats) -> Floats:
    return -np.log(np.maximum(-special.log_ndtr(z), np.finfo(float).tiny))


def weibull_cov(shape: Any) -> Any:
    """For a negative shape, that of Frechet's law."""
    size = np.abs(shape)
    series = np.sqrt(math.pi**2 / 6 - 2 * special.zeta(3) / np.copysign(np.fmax(size, 1e4), shape))
    logs = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
    return np.where(size > 1e4, series / size, np.sqrt(np.expm1(np.abs(logs))))[()]  # they cancel


def shape_for(cov: Any, frechet: bool) -> Any:
    """By bisection, so that it serves arrays."""
    least, sign = (2, -1) if frechet else (0, 1)
    logs, step = np.where(np.asarray(cov) > 0, 0.0, np.nan), 16.0
    with np.errstate(all="ignore"):
        for _ in range(56):
            too_small = weibull_cov(sign * (least + np.exp(logs))) > cov
            logs, step = logs + np.where(too_small, step, -step), step / 2
    return least + np.exp(logs)


class WeibullLaw(FamilyLaw):
    name, kind, natural_support = "Weibull", "weibull", _POSITIVE

    @staticmethod
    def parameters_for(mean: float, std: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        target = std / mean
        log_shape = brentq(
            lambda s: math.log(weibull_cov(math.exp(s)) / target), -4, 30, xtol=1e-15
        )
        return math.exp(log_shape), mean / math.gamma(1 + math.exp(-log_shape))

    @staticmethod
    def _moments(shape: float, scale: float) -> tuple[Any, Any]:
        mean = scale * special.gamma(1 + 1 / shape)
        return mean, mean * weibull_cov(shape)

    def to_standard(self, x: Floats) -> Floats:
        shape, scale = self.parameters
        return -special.ndtri_exp(-((x / scale) ** shape))

    def logpdf(self, x: Floats) -> Floats:
        shape, scale = self.parameters
        ratio = x / scale
        return special.xlogy(shape - 1, ratio) - ratio**shape + math.log(shape / scale)


class FrechetLaw(FamilyLaw):
    name, kind, natural_support, heavy = "Frechet", "frechet", _POSITIVE, True

    @staticmethod
    def parameters_for(mean: float, std: float) -> tuple[float, float]:
        shape = float(shape_for(std / mean, frechet=True))
        return shape, mean / math.gamma(1 - 1 / shape)

    @staticmethod
    def _moments(shape: float, scale: float) -> tuple[Any, Any]:
        mean = scale * special.gamma(1 - 1 / shape) if shape > 1 else math.inf
        return mean, mean * weibull_cov(-shape) if shape > 2 else math.inf

    @property
    def compiled(self) -> CompiledLaw | None:
        return None

    def from_standard(self, z: Floats) -> Floats:
        shape, scale = self.parameters
        logs = math.log(scale) + standard_gumbel(z) / shape
        return np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))

    def to_standard(self, x: Floats) -> Floats:
        shape, scale = self.parameters
        return special.ndtri_exp(-((scale / x) ** shape))

    def logpdf(self, x: Floats) -> Floats:
        shape, scale = self.parameters
        reduced = shape * np.log(scale / x)
        return np.where(x > 0, reduced - np.exp(reduced) + np.log(shape / x), -np.inf)

    def fixed(self, parameter: str) -> str | None:
        return None if math.isfinite(self.std) else "it has no finite standard deviation"

    def __repr__(self) -> str:
        if math.isfinite(self.std):
            return super().__repr__()
        return "Frechet(shape={:g}, scale={:g})".format(*self.parameters)


class GammaLaw(FamilyLaw):
    name, kind, natural_support = "Gamma", "gamma", _POSITIVE

    @staticmethod
    def parameters_for(mean: float, std: float) -> tuple[float, float]:
        return (mean / std) ** 2, std * (std / mean)

    @staticmethod
    def _moments(shape: float, scale: float) -> tuple[float, float]:
        return shape * scale, math.sqrt(shape) * scale

    @property
    def compiled(self) -> CompiledLaw | None:
        return None

    def from_standard(self, z: Floats) -> Floats:
        (shape, scale), tiny = self.parameters, np.finfo(float).tiny
        tail = np.maximum(special.ndtr(-np.abs(z)), tiny)
        x, lower = np.empty(z.shape), z < 0
        x[lower] = special.gammaincinv(shape, tail[lower])
        x[~lower] = special.gammainccinv(shape, tail[~lower])
        return np.maximum(scale * x, tiny)

    def to_standard(self, x: Floats) -> Floats:
        shape, scale = self.parameters
        ratio = x / scale
        return standard_from_tails(special.gammainc(shape, ratio), special.gammaincc(shape, ratio))

    def logpdf(self, x: Floats) -> Floats:
        shape, scale = self.parameters
        ratio, norm = x / scale, special.gammaln(shape) + math.log(scale)
        return special.xlogy(shape - 1, ratio) - ratio - norm


class ExponentialLaw(WeibullLaw):
    name = "Exponential"

    @classmethod
    def by_mean(cls, mean: float) -> Self:
        return cls((1.0, mean), mean, mean)

    def fixed(self, parameter: str) -> str | None:
        return None if parameter == "mean" else "it always equals the mean, and changes with it"

    def varied(self, mean: float, std: float) -> Self:
        return self.by_mean(_checks.positive("mean", mean))

    def __repr__(self) -> str:
        return f"Exponential(mean={self.mean:g})"


class UniformLaw(FamilyLaw):
    name, kind = "Uniform", "uniform"

    def __init__(self, parameters: tuple[float, float], mean: float, std: float) -> None:
        super().__init__(parameters, mean, std)
        self.support = parameters

    @staticmethod
    def parameters_for(mean: float, std: float) -> tuple[float, float]:
        return mean - math.sqrt(3) * std, mean + math.sqrt(3) * std

    @staticmethod
    def _moments(low: float, high: float) -> tuple[float, float]:
        return low / 2 + high / 2, (high - low) / math.sqrt(12)

    def to_standard(self, x: Floats) -> Floats:
        low, high = self.support
        return standard_from_tails((x - low) / (high - low), (high - x) / (high - low))

    def logpdf(self, x: Floats) -> Floats:
        low, high = self.support
        return np.full_like(x, -math.log(high - low))

    def fixed(self, parameter: str) -> str | None:
        return Law.fixed(self, parameter)

    def __repr__(self) -> str:
        return "Uniform({:g}, {:g})".format(*self.support)
