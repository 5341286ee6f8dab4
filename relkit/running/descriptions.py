"""How a checkpoint describes the library's own objects, where a model or an argument refers to one.

The names and keys here are those of checkpoint format 1. They are declared apart from the classes,
so that changing a class does not make a stored model look like another.
"""

from typing import Any, NamedTuple

from relkit._sealing import Sealed
from relkit.inputs.family_laws import FamilyLaw, UniformLaw
from relkit.inputs.joint import Inputs, StandardNormal, space_of
from relkit.inputs.law import Law
from relkit.inputs.marginal import Marginal, law_of
from relkit.inputs.noise import NoiseSpace
from relkit.inputs.scipy_continuous import ContinuousLaw
from relkit.inputs.scipy_discrete import DiscreteLaw
from relkit.inputs.space import Space
from relkit.inputs.truncated import TruncatedLaw
from relkit.problems.external import ExternalModel, solver_of
from relkit.problems.problem import Problem, definition_of
from relkit.results.approximation import DesignPoint
from relkit.results.failures import Failures
from relkit.results.result import Result
from relkit.results.samples import FailureSamples, failures_in

_OWN_PARAMETERS = {
    "LogNormal": ("mu", "sigma"),
    "Gumbel": ("loc", "scale"),
    "Uniform": ("low", "high"),
}
_OWN_PARAMETERS |= dict.fromkeys(("Weibull", "Gamma", "Exponential", "Frechet"), ("shape", "scale"))
# Attributes that format 1 did not know, and that no value of a model depends on by themselves.
_LATER = "error_probability", "modes", "planes", "bias"
_LATER_OF_SYSTEMS = {"outputs", "_dashpots", "_ratios", "_truncated", "_batch", "_envelope"}


class Description(NamedTuple):
    name: str
    contents: Any
    subject: Any  # a public object and its inner one count as the same


class _Bare(str):
    """A class's name, which is written without quotes."""

    def __repr__(self) -> str:
        return self


def described(value: Any) -> Description | None:
    """None for an object that is described by its attributes, as a user's subclass is."""
    if not str(type(value).__module__).startswith("relkit."):
        return None
    match value:
        case Problem():
            definition = definition_of(value)
            name = "FirstExcursion" if definition.dynamic else "Problem"
            return Description(name, (definition.identity(), definition.code()), value)
        case ExternalModel():
            return Description("CommandModel", (solver_of(value).identity(), None), value)
        case Marginal():
            return _law(law_of(value))
        case Law():
            return _law(value)
        case Inputs():
            standard = isinstance(value, StandardNormal)
            return _space(space_of(value), "StandardNormal" if standard else "Inputs")
        case Space():
            return _space(value, "Inputs")
        case Result() | DesignPoint():
            state = {name: item for name, item in vars(value).items() if name not in _LATER}
            return _as_pickled(type(value).__name__, state, value)
        case FailureSamples():
            return _samples(failures_in(value))
        case Sealed() if not _LATER_OF_SYSTEMS.isdisjoint(vars(value)):
            state = {k: item for k, item in vars(value).items() if k not in _LATER_OF_SYSTEMS}
            return _as_pickled(type(value).__name__, state, value)
    return None


def _as_pickled(name: str, state: dict[str, Any], subject: Any) -> Description:
    return Description(name, [_Bare(name), (_Bare(name),), state, None, None], subject)


def _law(law: Law) -> Description | None:
    state: dict[str, Any]
    match law:
        case FamilyLaw():
            name, state = law.name, _family(law)
        case TruncatedLaw():
            name, state = "Truncated", {"dist": law.base, "low": law.low, "high": law.high}
            state |= {"_discrete": law.discrete, "_a": law.z_low, "_b": law.z_high}
            state |= {"_log_mass": law.log_mass}
        case ContinuousLaw():
            name, state = "ContinuousLaw", {"distribution": law.distribution}
            state |= {"_support": law.support, "_tails": law.tails}
        case DiscreteLaw():
            name, state = "DiscreteLaw", {"distribution": law.distribution}
            state |= {"_support": law.support, "_levels": law.levels, "_edges": law.edges}
        case _:
            return None
    state["_sealed"] = True
    if "on_grid" in vars(law):  # as it is once the input has a Pearson correlation
        state["_on_grid"] = law.on_grid
    return _as_pickled(name, state, law)


def _family(law: FamilyLaw) -> dict[str, Any]:
    """In the order in which the values follow from the arguments."""
    moments, parameters = {"_mean": law.mean, "_std": law.std}, {"_parameters": law.parameters}
    own = dict(zip(_OWN_PARAMETERS.get(law.name, ()), law.parameters, strict=False))
    if isinstance(law, UniformLaw):
        return own | moments | parameters
    return (moments | parameters if law.given_by_moments else parameters | moments) | own


def _space(space: Space, name: str) -> Description:
    state: dict[str, Any] = {
        "names": space.names,
        "_labels": space.labels,
        "marginals": space.laws,
        "_random": space.random,
        "dim": space.dim,
        "_by_pearson": space.by_pearson,
        "_given": space.given,
        "_copula": space.copula,
        "_factor": space.factor,
        "copula_correlation": space.full_copula,
    }
    if isinstance(space, NoiseSpace):
        name, state = "NoiseInputs", state | {"intensity": space.intensity, "acting": space.acting}
    return _as_pickled(name, state | {"_sealed": True}, space)


def _samples(failures: Failures) -> Description:
    state = {"weights": failures.weights, "_inputs": failures.space, "_u": failures.u}
    return _as_pickled(
        "FailureSamples", state | {"_families": failures.families, "_kept": failures.kept}, failures
    )
