"""Distributions with arrays for parameters: a law for each sample, or each element of a vector."""

import contextlib
import functools
import inspect
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.inputs.beta import beta_shapes
from relkit.inputs.family_laws import GammaLaw, GumbelLaw, UniformLaw, shape_for, standard_gumbel
from relkit.inputs.labels import shared_labels
from relkit.inputs.law import Law, standard_from_tails
from relkit.inputs.marginal import Marginal, law_of
from relkit.inputs.scipy_laws import called, is_discrete

F = TypeVar("F", bound=Callable[..., None])

_DOUBLINGS, _HALVINGS = 60, 50
# Quantiles by z and the shape, for SciPy's families without their location and scale.
_QUICK: dict[str, Callable[..., Floats]] = {
    "norm": lambda z: z,
    "lognorm": lambda z, sigma: np.exp(sigma * z),
    "gumbel_r": standard_gumbel,
    "weibull_min": lambda z, shape: np.exp(-standard_gumbel(-z) / shape),
    "invweibull": lambda z, shape: np.exp(standard_gumbel(z) / shape),
}
# Families whose own formulae serve arrays. The others keep to `math`, whose bits do not depend on
# the processor.
_ARITHMETIC: dict[str, tuple[Any, tuple[str, str]]] = {
    "Gumbel": (GumbelLaw, ("loc", "scale")),
    "Uniform": (UniformLaw, ("low", "high")),
    "Gamma": (GammaLaw, ("shape", "scale")),
}


class _ByScipy(Law):
    support = -math.inf, math.inf

    @abstractmethod
    def _call(self, method: str, points: Floats) -> Floats: ...

    def from_standard(self, z: Floats) -> Floats:
        tail = special.ndtr(-np.abs(z)).clip(np.finfo(float).tiny)
        x = np.where(z < 0, self._call("ppf", tail), self._call("isf", tail))
        lost = ~np.isfinite(x) & (z > 0)
        return np.where(lost, self._searched(np.where(lost, tail, 0.5)), x) if lost.any() else x

    def _searched(self, tail: Floats) -> Floats:
        """For families whose upper quantiles give out at 1e-16, though their `sf` goes on."""
        low, high = (self._call("isf", np.full(tail.shape, p)) for p in (0.9, 1e-9))
        high += self.discrete
        for _ in range(_DOUBLINGS):
            if not (short := self._call("sf", high) > tail).any():
                break
            high = np.where(short, 2 * high - low, high)
        for _ in range(_HALVINGS):
            short = self._call("sf", middle := (low + high) / 2) > tail
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        found = self._call("sf", high) <= tail
        if self.discrete:
            return np.where(found, np.floor(high + 1e-6), np.nan)
        return np.where(found & (self._call("sf", high) > tail / 2), high, np.nan)

    def standard_up_to(self, x: Floats) -> Floats:
        return standard_from_tails(self._call("cdf", x), self._call("sf", x))

    def to_standard(self, x: Floats) -> Floats:
        if not self.discrete:
            return self.standard_up_to(x)
        half = self._call("pmf", x) / 2
        return standard_from_tails(self._call("cdf", x) - half, self._call("sf", x) + half)

    def logpdf(self, x: Floats) -> Floats:
        return self._call("logpmf" if self.discrete else "logpdf", x)


class SciPyArrayLaw(_ByScipy):
    """`single` makes the law of a frozen distribution."""

    def __init__(self, distribution: Any, size: int, single: Callable[[Any], Law]) -> None:
        self._distribution, self.size, self._single = distribution, size, single
        self.discrete = is_discrete(distribution)
        given = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
        self.labels = shared_labels(given)

    def __repr__(self) -> str:
        return f"<{self.size} distributions of SciPy>"

    def _call(self, method: str, points: Floats) -> Floats:
        return np.asarray(called(self._distribution, method, points), float)

    def element(self, i: int) -> Law:
        if not hasattr(given := self._distribution, "kwds"):
            raise ValueError("SciPy's newer random variables cannot be taken apart")
        own = functools.partial(_element, i)
        keywords = {name: own(value) for name, value in given.kwds.items()}
        return self._single(given.dist(*map(own, given.args), **keywords))


def _element(i: int, value: Any) -> float:
    return np.ravel(value)[i if np.size(value) > 1 else 0].item()


class FamilyArrayLaw(_ByScipy):
    """One of the library's families, by the `arguments` of its public class.

    Arrays ``(samples, elements)`` are kept transposed, so that those ``(samples,)`` fit them.
    """

    def __init__(self, kind: type[Marginal], arguments: dict[str, Any]) -> None:
        self._kind = kind
        self._given = {name: _checks.each(name, value, 2).T for name, value in arguments.items()}
        sizes = {values.shape[-1] for values in self._given.values() if values.ndim}
        if len(sizes - {1}) > 1 or 0 in sizes:
            raise ValueError(
                f"the parameters of {kind.__name__} have the lengths {sorted(sizes)}. In a "
                "Conditional a flat array goes by sample: broadcast others to (n, size)."
            )
        self.size, self.labels = max(sizes), shared_labels(arguments.values())
        with contextlib.suppress(ValueError):
            self._built(0)  # which refuses a wrong set of arguments
        with np.errstate(all="ignore"):
            given = {"shift": 0.0, "low": 0.0, "high": 1.0} | self._given
            if "cov" in given:
                given["std"] = given["cov"] * np.abs(given["mean"])
            self._family, loc, scale, *self._shapes = _in_scipy(kind.__name__, given)
        std = given.get("std", np.nan)
        self._flat, self._mean = std == 0, given.get("mean", np.nan)
        valid = np.isfinite(loc) & ~np.less(std, 0)
        for each in (scale, *self._shapes):
            valid = valid & (each > 0) & np.isfinite(each)
        self._loc, self._scale = loc, np.where(valid, scale, np.nan)

    def __repr__(self) -> str:
        return f"<{self.size} {self._kind.__name__} distributions>"

    def _call(self, method: str, points: Floats) -> Floats:
        from scipy import stats

        family = getattr(stats, self._family)
        return called(family, method, points, *self._shapes, self._loc, self._scale)

    def from_standard(self, z: Floats) -> Floats:
        if quick := _QUICK.get(self._family):
            with np.errstate(all="ignore"):
                x = self._loc + self._scale * quick(z, *self._shapes)
        else:
            x = super().from_standard(z)
        return np.where(self._flat, self._mean, x)

    def standard_up_to(self, x: Floats) -> Floats:
        step = np.where(x >= self._mean, np.inf, -np.inf)
        return np.where(self._flat, step, super().standard_up_to(x))

    def to_standard(self, x: Floats) -> Floats:
        return np.where(self._flat, 0.0, super().to_standard(x))

    def logpdf(self, x: Floats) -> Floats:
        return np.where(self._flat, np.where(x == self._mean, 0.0, -np.inf), super().logpdf(x))

    def element(self, i: int) -> Law:
        if any(values.ndim > 1 for values in self._given.values()):
            raise ValueError("its parameters have two axes, or are invalid for some element")
        return self._built(i)

    def _built(self, i: int) -> Law:
        own: Any = {name: _element(i, values) for name, values in self._given.items()}
        return law_of(self._kind(**own))


def _in_scipy(name: str, given: dict[str, Any]) -> tuple[Any, ...]:
    """The family's name there, its location and scale, and its shapes."""
    if "mean" in given:
        given = given | _own_parameters(name, given["mean"] - given["shift"], given)
    match name:
        case "Normal":
            return "norm", given["mean"], given["std"]
        case "Gumbel":
            return "gumbel_r", given["loc"], given["scale"]
        case "LogNormal":
            return "lognorm", given["shift"], np.exp(given["mu"]), given["sigma"]
        case "Exponential":
            return "weibull_min", given["shift"], 1 / given["rate"], 1.0
        case "Uniform":
            return "uniform", given["low"], given["high"] - given["low"]
        case "Beta":
            return "beta", given["low"], given["high"] - given["low"], given["a"], given["b"]
    family = {"Weibull": "weibull_min", "Frechet": "invweibull", "Gamma": "gamma"}[name]
    return family, given["shift"], given["scale"], given["shape"]


def _own_parameters(name: str, mean: Floats, given: dict[str, Any]) -> dict[str, Any]:
    std = given.get("std", mean)
    if name in _ARITHMETIC:
        family, names = _ARITHMETIC[name]
        return dict(zip(names, family.parameters_for(mean, std), strict=True))
    match name:
        case "LogNormal":
            variance = np.log1p((std / mean) ** 2)
            return {"mu": np.log(mean) - variance / 2, "sigma": np.sqrt(variance)}
        case "Exponential":
            return {"rate": 1 / mean}
        case "Beta":
            return dict(zip("ab", beta_shapes(mean, std, given["low"], given["high"]), strict=True))
        case "Weibull" | "Frechet":
            covs, which = np.unique(np.round(np.log(std / mean), 14), return_inverse=True)
            shape = shape_for(np.exp(covs), name == "Frechet")[which.reshape(np.shape(std / mean))]
            power = 1 / shape if name == "Weibull" else -1 / shape
            return {"shape": shape, "scale": mean / special.gamma(1 + power)}
    return {}


def takes_arrays(build: F) -> F:
    """For the constructor of a family."""
    signature = inspect.signature(build)

    @functools.wraps(build)
    def with_arrays(self: Marginal, *args: Any, **kwargs: Any) -> None:
        if not any(hasattr(v, "__len__") and np.ndim(v) for v in (*args, *kwargs.values())):
            return build(self, *args, **kwargs)
        given = list(signature.bind(self, *args, **kwargs).arguments.items())[1:]
        kind = next(k for k in type(self).__mro__ if k.__module__.startswith("relkit."))
        law = FamilyArrayLaw(kind, {name: value for name, value in given if value is not None})
        return Marginal.__init__(self, law)

    return with_arrays  # type: ignore[return-value]
