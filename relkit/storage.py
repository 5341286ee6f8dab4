"""How each type is saved, and `load`."""

import dataclasses
import functools
from typing import Any

import numpy as np

from relkit import _archive
from relkit._files import PathLike
from relkit._resources import resolve_threads
from relkit.analysis.design.box import Box
from relkit.analysis.design.function import FailureProbabilityFunction
from relkit.analysis.design.reweighting import Reweighted
from relkit.analysis.replication import Replication
from relkit.dynamics.excitations import NoiseInputs
from relkit.inputs import families
from relkit.inputs.coercion import as_marginal
from relkit.inputs.joint import Inputs
from relkit.inputs.marginal import Marginal
from relkit.inputs.scipy_laws import SciPyLaw
from relkit.inputs.tabulated import Tabulated
from relkit.inputs.truncated import Truncated
from relkit.results import approximation, curves, intervals, levels, result
from relkit.results.samples import FailureSamples

_FAMILIES: dict[type, tuple[str, ...]] = {
    families.Normal: ("mean", "std"),
    families.LogNormal: ("mu", "sigma"),
    families.Gumbel: ("loc", "scale"),
    families.Weibull: ("shape", "scale"),
    families.Gamma: ("shape", "scale"),
    families.Exponential: ("mean",),
    families.Uniform: ("low", "high"),
}


def load(path: PathLike) -> Any:
    """Read what `save` wrote: a result, a replication or a failure-probability function.

    No code in the file is run. A damaged file, or one from a newer version, raises `ValueError`.
    """
    content = _archive.load(path)
    if not isinstance(content, result.Result | Replication | FailureProbabilityFunction):
        raise ValueError(f"{path} is damaged: it holds no result")
    return content


def _family_fields(law: families.Family) -> dict[str, Any]:
    own = {name: getattr(law, name) for name in _FAMILIES[type(law)]}
    return own | {"moments": (law.mean, law.std)}


def _family(kind: type, moments: tuple[float, float], **parameters: float) -> Any:
    law = kind(**parameters)
    law._mean, law._std = moments  # as they were given, not as rounding gives them back
    return law


def _scipy_name(marginal: Marginal) -> str | None:
    """The name in scipy.stats, if that alone gives the family again."""
    from scipy import stats

    family = getattr(getattr(marginal, "distribution", None), "dist", None)
    name = getattr(family, "name", "")
    return name if family is not None and type(getattr(stats, name, None)) is type(family) else None


def _other_fields(marginal: Marginal) -> dict[str, Any]:
    if isinstance(marginal, SciPyLaw) and (name := _scipy_name(marginal)):
        return {
            "scipy": name,
            "args": marginal.distribution.args,
            "kwds": marginal.distribution.kwds,
        }
    moments = {"mean": marginal.mean, "std": marginal.std, "discrete": marginal._discrete}
    return {"label": repr(marginal), "quantiles": marginal._on_grid} | moments


def _other_marginal(scipy: str | None = None, **fields: Any) -> Marginal:
    if scipy is None:
        return Tabulated(**fields)
    from scipy import stats

    family = getattr(stats, scipy)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{scipy!r} is not a distribution")
    return as_marginal(scipy, family(*fields["args"], **fields["kwds"]))


def _inputs_fields(inputs: Inputs) -> dict[str, Any]:
    distinct = dict.fromkeys(inputs.marginals)
    numbers = {marginal: number for number, marginal in enumerate(distinct)}
    return {
        "names": inputs.names,
        "marginals": list(distinct),
        "which": np.array([numbers[marginal] for marginal in inputs.marginals], np.int64),
        "correlation": inputs._given,
        "copula": inputs._copula,
        "by_pearson": inputs._by_pearson,
    }


def _inputs(
    names: Any, marginals: Any, which: Any, correlation: Any, copula: Any, by_pearson: bool
) -> Inputs:
    listed = [marginals[number] for number in which]
    inputs = Inputs(listed if names is None else dict(zip(names, listed, strict=True)))
    if copula is not None:  # as it was solved for then
        inputs._by_pearson = False
        inputs = inputs._replaced({}, copula)
    inputs._given, inputs._by_pearson = correlation, by_pearson
    return inputs


def _samples_fields(samples: FailureSamples) -> dict[str, Any]:
    # The library's own laws give x again exactly; SciPy's, and tables, might not.
    again = all(isinstance(marginal, families.Family) for marginal in samples._inputs.marginals)
    fields = {f.name.lstrip("_"): getattr(samples, f.name) for f in dataclasses.fields(samples)}
    return fields | {"x": None if again else samples.x}


def _samples(
    weights: Any, inputs: Inputs, u: Any, families: Any, kept: float, x: Any
) -> FailureSamples:
    samples = FailureSamples(weights, inputs, u, families, kept)
    if x is not None:
        x.flags.writeable = False
        vars(samples)["x"] = x
    return samples


def _function_fields(f: FailureProbabilityFunction) -> dict[str, Any]:
    box = f._box
    for marginal in (box._inputs.marginals[j] for j in box.columns):
        if isinstance(marginal, SciPyLaw) and not _scipy_name(marginal):
            raise ValueError(
                f"the varied input {marginal} has no name in scipy.stats to be saved by"
            )
    names = "method", "n_evals", "n_errors", "converged", "message", "seed"
    return {name: getattr(f, name) for name in names} | {
        "inputs": box._inputs,
        "parameters": dict(zip(box.parameters, f.bounds.tolist(), strict=True)),
        "parts": [(p.u, p.log_weights, p.families, p.offset, p.floor) for p in f._parts],
    }


def _function(
    inputs: Inputs, parameters: Any, parts: Any, **fields: Any
) -> FailureProbabilityFunction:
    box, threads = Box(inputs, parameters), resolve_threads(None)
    rebuilt = [Reweighted(box, *part, threads=threads) for part in parts]  # type: ignore[misc]
    return FailureProbabilityFunction(_box=box, _parts=rebuilt, **fields)


def _register_all() -> None:
    for kind in (
        *(result.Result, result.SubsetResult, result.WeightedResult, result.ExcursionResult),
        *(approximation.FormResult, approximation.SormResult, approximation.DesignPoint),
        *(intervals.Estimate, intervals.Binomial, intervals.LogStudent, intervals.UpperBound),
        *(
            levels.Level,
            levels.Stratum,
            levels.LevelTally,
            curves.Snapshot,
            curves.IndependentTally,
        ),
        *(approximation.NoInterval, result.History, Replication),
    ):
        _archive.register_record(kind)
    for family in _FAMILIES:
        _archive.register(family, _family_fields, functools.partial(_family, family))
    _archive.register(Truncated, lambda law: {"dist": law.dist, "low": law.low, "high": law.high})
    _archive.register(Marginal, _other_fields, _other_marginal)
    _archive.register(Inputs, _inputs_fields, _inputs)
    _archive.register(NoiseInputs, lambda n: {"intensity": n.intensity, "acting": n.acting})
    _archive.register(FailureSamples, _samples_fields, _samples)
    _archive.register(FailureProbabilityFunction, _function_fields, _function)


_register_all()
