"""From whatever the user gives for an input to a `Marginal`."""

import copy
import inspect
import math
from typing import Any

from relkit import _checks
from relkit.errors import warn
from relkit.inputs import families
from relkit.inputs.array_laws import SciPyArrayLaw
from relkit.inputs.law import Law
from relkit.inputs.marginal import Marginal, law_of
from relkit.inputs.scipy_continuous import ContinuousLaw
from relkit.inputs.scipy_discrete import DiscreteLaw
from relkit.inputs.scipy_laws import SciPyMarginal, checked_support, is_discrete, is_scipy, size_of


def as_marginal(name: str, value: Any) -> Marginal:
    """A constant becomes a `Normal` without spread."""
    if law_of(marginal := as_marginals(name, value)).size is not None:
        raise ValueError(
            f"{name} has array parameters; give it to rk.Vector, or each input its own"
        )
    return marginal


def as_marginals(name: str, value: Any) -> Marginal:
    """Likewise, but its parameters may be arrays."""
    if isinstance(value, Marginal):
        return families.Normal(value.mean, 0.0) if law_of(value).constant else value
    if is_scipy(value) and not isinstance(value, type):
        return _from_scipy(name, value)
    try:
        return families.Normal(_checks.real(name, value), 0.0)
    except TypeError:
        raise TypeError(
            f"{name} must be a distribution of one variable, such as rk.Normal(10, 2) or "
            f"scipy.stats.beta(2, 5), or a number, not {value!r}"
        ) from None


def _from_scipy(name: str, distribution: Any) -> Marginal:
    if hasattr(distribution, "freeze"):
        if distribution.numargs:
            raise TypeError(
                f"{name} lacks its parameters: {distribution.name}({distribution.shapes})"
            )
        distribution = _frozen(distribution)
    elif lost := _lost_in_freezing(getattr(distribution, "dist", None)):
        warn(
            f"{name} is frozen, for which SciPy builds its family anew with the defaults for "
            f"{', '.join(lost)}. Give it without freezing it, or make those its shape parameters."
        )
    try:
        if (size := size_of(distribution)) is not None:
            return Marginal(SciPyArrayLaw(distribution, size, single_law))
        if is_discrete(distribution):
            return SciPyMarginal(DiscreteLaw(distribution))
        return _as_family(distribution) or SciPyMarginal(ContinuousLaw(distribution))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def single_law(distribution: Any) -> Law:
    return law_of(as_marginal("the distribution", distribution))


def _frozen(family: Any) -> Any:
    """SciPy's `freeze` builds the family anew, which would lose a user's own attributes."""
    from scipy import stats

    if type(family).__module__.startswith("scipy."):
        return family.freeze()
    frozen: Any = stats.poisson(1) if hasattr(family, "pmf") else stats.norm()
    vars(frozen).update(dist=_copied(family), args=())
    frozen.a, frozen.b = family.support()
    return frozen


def _copied(family: Any) -> Any:
    try:
        return copy.deepcopy(family)
    except Exception:  # it may hold a file or a lock
        return copy.copy(family)


def _lost_in_freezing(family: Any) -> list[str]:
    kept = getattr(family, "_updated_ctor_param", None)
    if kept is None or type(family).__init__.__module__.startswith("scipy."):
        return []
    taken = list(inspect.signature(type(family).__init__).parameters.values())[1:]
    return [own.name for own in taken if own.default is not own.empty and own.name not in kept()]


def _as_family(frozen: Any) -> Marginal | None:
    """The library's own, faster form of a frozen distribution, if it has one."""
    from scipy import stats

    if isinstance(frozen, stats.Normal) and checked_support(frozen):
        return families.Normal(float(frozen.mean()), float(frozen.standard_deviation()))
    family = type(getattr(frozen, "dist", None))
    known = stats.norm, stats.gumbel_r, stats.uniform, stats.expon
    known_with_shape = stats.lognorm, stats.weibull_min, stats.gamma
    if family not in [type(each) for each in known + known_with_shape]:
        return None
    names = [frozen.dist.shapes] * frozen.dist.numargs + ["loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    checked_support(frozen)
    *shape, loc, scale = (float(given[name]) for name in names)
    match frozen.dist.name, loc:
        case "norm", _:
            return families.Normal(loc, scale)
        case "gumbel_r", _:
            return families.Gumbel(loc=loc, scale=scale)
        case "uniform", _:
            return families.Uniform(loc, loc + scale)
        case "expon", 0:
            return families.Exponential(scale)
        case "lognorm", 0:
            return families.LogNormal(mu=math.log(scale), sigma=shape[0])
        case "weibull_min", 0:
            return families.Weibull(shape=shape[0], scale=scale)
        case "gamma", 0:
            return families.Gamma(shape=shape[0], scale=scale)
    return None
