"""The common distributions, by their moments or by their own parameters."""

from typing import Any, ClassVar

from relkit import _checks
from relkit._sealing import attribute
from relkit.inputs import family_laws as laws
from relkit.inputs.array_laws import takes_arrays
from relkit.inputs.beta import BetaLaw
from relkit.inputs.derived_laws import ShiftedLaw
from relkit.inputs.law import Law
from relkit.inputs.marginal import Marginal


def _given(
    kind: type[laws.FamilyLaw],
    mean: float | None,
    std: float | None,
    cov: float | None,
    shift: float = 0.0,
    **own: float | None,
) -> Law:
    """The law by whichever of the two sets of arguments the user gave."""
    shift = _checks.real("shift", shift)
    if _by_moments(mean, std, cov, own):
        if not shift:
            return kind.by_moments(mean, std, cov)
        spread = laws.NormalLaw.by_moments(mean, std, cov).std
        return ShiftedLaw(kind.by_moments(_above(shift, mean), spread), shift)
    (first, a), (second, b) = own.items()
    check = _checks.positive if first == "shape" else _checks.real
    law = kind.by_parameters(check(first, a), _checks.positive(second, b))
    return ShiftedLaw(law, shift) if shift else law


def _by_moments(mean: Any, std: Any, cov: Any, own: dict[str, Any]) -> bool:
    given = [value is not None for value in own.values()]
    if any(given) and not (all(given) and mean is std is cov is None):
        raise TypeError(f"give either mean with std or cov, or {' with '.join(own)}")
    return not any(given)


def _above(shift: float, mean: Any) -> float:
    if (centre := _checks.real("mean", mean)) <= shift:
        raise ValueError(f"mean={centre:g} must exceed shift={shift:g}, which it includes")
    return centre - shift


class _Shiftable(Marginal):
    @attribute
    def shift(self) -> float:
        return getattr(self._law, "shift", 0.0)


class Normal(Marginal, law=laws.NormalLaw):
    """A normal distribution.

    Parameters
    ----------
    mean : float
    std, cov : float
        Exactly one of the standard deviation and the coefficient of variation, ``std / |mean|``.
        Zero makes the input a constant.
    """

    @takes_arrays
    def __init__(self, mean: float, std: float | None = None, *, cov: float | None = None) -> None:
        super().__init__(laws.NormalLaw.by_moments(mean, std, cov))


class LogNormal(_Shiftable, law=laws.LogNormalLaw):
    """A lognormal distribution: like `Normal`, or by `mu` and `sigma`, those of its logarithm.

    With `shift`, its values begin there. `mean` and `cov` then include the shift; `mu` does not.
    """

    @takes_arrays
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        mu: float | None = None,
        sigma: float | None = None,
        shift: float = 0.0,
    ) -> None:
        super().__init__(_given(laws.LogNormalLaw, mean, std, cov, shift, mu=mu, sigma=sigma))

    @attribute
    def mu(self) -> float:
        return self._law.parameters[0]

    @attribute
    def sigma(self) -> float:
        return self._law.parameters[1]


class Gumbel(Marginal, law=laws.GumbelLaw):
    """The Gumbel distribution of maxima: like `Normal`, or by `loc` and `scale`."""

    @takes_arrays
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


class _ShapeAndScale(_Shiftable):
    _kind: ClassVar[type[laws.FamilyLaw]]

    @takes_arrays
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        shape: float | None = None,
        scale: float | None = None,
        shift: float = 0.0,
    ) -> None:
        super().__init__(_given(self._kind, mean, std, cov, shift, shape=shape, scale=scale))

    @attribute
    def shape(self) -> float:
        return self._law.parameters[0]

    @attribute
    def scale(self) -> float:
        return self._law.parameters[1]


class Weibull(_ShapeAndScale, law=laws.WeibullLaw):
    """Weibull's law of minima, from `shift`: like `Normal`, or by `shape` and `scale`."""

    _kind = laws.WeibullLaw


class Frechet(_ShapeAndScale, law=laws.FrechetLaw):
    """Frechet's law of maxima, from `shift`: like `Normal`, or by `shape` and `scale`."""

    _kind = laws.FrechetLaw


class Gamma(_ShapeAndScale, law=laws.GammaLaw):
    """A gamma distribution from `shift`: like `Normal`, or by `shape` and `scale`."""

    _kind = laws.GammaLaw


class Exponential(Weibull, law=laws.ExponentialLaw):
    """An exponential distribution from `shift`, by its `mean` or its `rate`."""

    @takes_arrays
    def __init__(
        self, mean: float | None = None, *, rate: float | None = None, shift: float = 0.0
    ) -> None:
        if (mean is None) == (rate is None):
            raise TypeError("give exactly one of mean and rate")
        shift = _checks.real("shift", shift)
        if rate is not None:
            scale = _checks.real("1 / rate", 1 / _checks.positive("rate", rate))
        else:
            scale = _above(shift, mean) if shift else _checks.positive("mean", mean)
        law = laws.ExponentialLaw.by_mean(scale)
        Marginal.__init__(self, ShiftedLaw(law, shift) if shift else law)


class Uniform(Marginal, law=laws.UniformLaw):
    """A uniform distribution between `low` and `high`, or by `mean` with `std` or `cov`."""

    @takes_arrays
    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
    ) -> None:
        if _by_moments(mean, std, cov, {"low": low, "high": high}):
            normal = laws.NormalLaw.by_moments(mean, std, cov)
            low, high = laws.UniformLaw.parameters_for(normal.mean, normal.std)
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


class Beta(Marginal, law=BetaLaw):
    """A beta distribution between `low` and `high`: like `Normal`, or by its shapes `a` and `b`."""

    @takes_arrays
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        a: float | None = None,
        b: float | None = None,
        low: float = 0.0,
        high: float = 1.0,
    ) -> None:
        low, high = _checks.real("low", low), _checks.real("high", high)
        if not low < high:
            raise ValueError(f"low={low:g} must be below high={high:g}")
        if _by_moments(mean, std, cov, {"a": a, "b": b}):
            normal = laws.NormalLaw.by_moments(mean, std, cov)
            law = BetaLaw.by_moments(normal.mean, normal.std, low, high) if normal.std else normal
        else:
            law = BetaLaw(_checks.positive("a", a), _checks.positive("b", b), low, high)
        super().__init__(law)

    @attribute
    def a(self) -> float:
        return self._law.parameters[0]

    @attribute
    def b(self) -> float:
        return self._law.parameters[1]

    @attribute
    def low(self) -> float:
        return self._law.support[0]

    @attribute
    def high(self) -> float:
        return self._law.support[1]
