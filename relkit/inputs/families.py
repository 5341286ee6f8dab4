"""The common distributions, by their moments or by their own parameters."""

from typing import ClassVar

from relkit import _checks
from relkit._sealing import attribute
from relkit.inputs import family_laws as laws
from relkit.inputs.marginal import Marginal


def _given(
    kind: type[laws.FamilyLaw],
    mean: float | None,
    std: float | None,
    cov: float | None,
    **own: float | None,
) -> laws.FamilyLaw:
    """The law by whichever of the two sets of arguments the user gave."""
    given = [value is not None for value in own.values()]
    if not any(given):
        return kind.by_moments(mean, std, cov)
    if not (all(given) and mean is std is cov is None):
        raise TypeError(f"give either mean with std or cov, or {' with '.join(own)}")
    (first, a), (second, b) = own.items()
    check = _checks.positive if first == "shape" else _checks.real
    return kind.by_parameters(check(first, a), _checks.positive(second, b))


class Normal(Marginal, law=laws.NormalLaw):
    """A normal distribution.

    Parameters
    ----------
    mean : float
    std, cov : float
        Exactly one of the standard deviation and the coefficient of variation, ``std / |mean|``.
        Zero makes the input a constant.
    """

    def __init__(self, mean: float, std: float | None = None, *, cov: float | None = None) -> None:
        super().__init__(laws.NormalLaw.by_moments(mean, std, cov))


class LogNormal(Marginal, law=laws.LogNormalLaw):
    """A lognormal distribution: like `Normal`, or by `mu` and `sigma`, those of its logarithm."""

    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        mu: float | None = None,
        sigma: float | None = None,
    ) -> None:
        super().__init__(_given(laws.LogNormalLaw, mean, std, cov, mu=mu, sigma=sigma))

    @attribute
    def mu(self) -> float:
        return self._law.parameters[0]

    @attribute
    def sigma(self) -> float:
        return self._law.parameters[1]


class Gumbel(Marginal, law=laws.GumbelLaw):
    """The Gumbel distribution of maxima: like `Normal`, or by `loc` and `scale`."""

    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        loc: float | None = None,
        scale: float | None = None,
    ) -> None:
        super().__init__(_given(laws.GumbelLaw, mean, std, cov, loc=loc, scale=scale))

    @attribute
    def loc(self) -> float:
        return self._law.parameters[0]

    @attribute
    def scale(self) -> float:
        return self._law.parameters[1]


class _ShapeAndScale(Marginal):
    _kind: ClassVar[type[laws.FamilyLaw]]

    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        shape: float | None = None,
        scale: float | None = None,
    ) -> None:
        super().__init__(_given(self._kind, mean, std, cov, shape=shape, scale=scale))

    @attribute
    def shape(self) -> float:
        return self._law.parameters[0]

    @attribute
    def scale(self) -> float:
        return self._law.parameters[1]


class Weibull(_ShapeAndScale, law=laws.WeibullLaw):
    """The Weibull distribution of minima, from 0: like `Normal`, or by `shape` and `scale`."""

    _kind = laws.WeibullLaw


class Gamma(_ShapeAndScale, law=laws.GammaLaw):
    """A gamma distribution: like `Normal`, or by `shape` and `scale`."""

    _kind = laws.GammaLaw


class Exponential(Weibull, law=laws.ExponentialLaw):
    """An exponential distribution from 0, by its `mean` or its `rate`."""

    def __init__(self, mean: float | None = None, *, rate: float | None = None) -> None:
        if (mean is None) == (rate is None):
            raise TypeError("give exactly one of mean and rate")
        scale = (
            _checks.positive("mean", mean) if rate is None else 1 / _checks.positive("rate", rate)
        )
        Marginal.__init__(self, laws.ExponentialLaw.by_mean(_checks.real("1 / rate", scale)))


class Uniform(Marginal, law=laws.UniformLaw):
    """A uniform distribution between `low` and `high`."""

    def __init__(self, low: float, high: float) -> None:
        low, high = _checks.real("low", low), _checks.real("high", high)
        if low > high:
            raise ValueError(f"low={low:g} must not exceed high={high:g}")
        super().__init__(laws.UniformLaw.by_parameters(low, high))

    @attribute
    def low(self) -> float:
        return self._law.parameters[0]

    @attribute
    def high(self) -> float:
        return self._law.parameters[1]
