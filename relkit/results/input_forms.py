"""The saved forms of the inputs. Their names and fields are the file format."""

import math
from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.inputs import families, family_laws
from relkit.inputs.beta import BetaLaw
from relkit.inputs.coercion import as_marginal
from relkit.inputs.conditional import Condition, ConditionalLaw
from relkit.inputs.copulas import Link
from relkit.inputs.derived_laws import MaximumLaw, ShiftedLaw, maximum_of
from relkit.inputs.fields import Field
from relkit.inputs.joint import Inputs, space_of
from relkit.inputs.law import Law
from relkit.inputs.marginal import Marginal, law_of, marginal_of
from relkit.inputs.names import names_for, places_of
from relkit.inputs.noise import JointSpace, NoiseSpace
from relkit.inputs.pair_laws import FAMILIES
from relkit.inputs.repair import tied_in
from relkit.inputs.scipy_laws import SciPyLaw
from relkit.inputs.space import Space
from relkit.inputs.structured import StructuredSpace
from relkit.inputs.tabulated import TabulatedLaw
from relkit.inputs.truncated import Truncated, TruncatedLaw
from relkit.results.archive import Form


def _family(name: str, public: type[Marginal], *arguments: str) -> Form:
    """By the arguments of its public class."""

    def write(law: Law) -> dict[str, Any]:
        own = {argument: getattr(marginal_of(law), argument) for argument in arguments}
        return own | {"moments": (law.mean, law.std)}

    def read(_: type, moments: tuple[float, float], **own: Any) -> Law:
        law = law_of(public(**own))
        law.mean, law.std = moments  # as they were given, not as rounding gives them back
        return law

    return Form(name, write, read)


def scipy_name(law: Law) -> str | None:
    """The name in scipy.stats, if that alone gives the family again."""
    from scipy import stats

    family = getattr(getattr(law, "distribution", None), "dist", None)
    name = getattr(family, "name", "")
    return name if family is not None and type(getattr(stats, name, None)) is type(family) else None


def _write_other(law: Law) -> dict[str, Any]:
    if isinstance(law, SciPyLaw) and (name := scipy_name(law)):
        return {"scipy": name, "args": law.distribution.args, "kwds": law.distribution.kwds}
    moments = {"mean": law.mean, "std": law.std, "discrete": law.discrete}
    tails = {} if law.powers is None else {"powers": law.powers}
    return tails | {"label": repr(law), "quantiles": law.on_grid} | moments


def _read_other(_: type, scipy: str | None = None, **stored: Any) -> Law:
    if scipy is None:
        law = TabulatedLaw(*(stored[k] for k in ("label", "quantiles", "mean", "std", "discrete")))
        law.powers = stored.get("powers")
        return law
    from scipy import stats

    family = getattr(stats, scipy)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{scipy!r} is not a distribution")
    return law_of(as_marginal(scipy, family(*stored["args"], **stored["kwds"])))


def _write_space(space: Space) -> dict[str, Any]:
    numbers = {law: number for number, law in enumerate(dict.fromkeys(space.laws))}
    return {
        "names": space.names,
        "marginals": list(numbers),
        "which": np.array([numbers[law] for law in space.laws], np.int64),
        "correlation": space.given,
        "copula": space.copula,
        "by_pearson": space.by_pearson,
    }


def _read_space(
    _: type,
    names: Any,
    marginals: Any,
    which: Any,
    correlation: Floats | None,
    copula: Floats | None,
    by_pearson: bool,
) -> Space:
    distinct = [marginal_of(law) for law in marginals]
    listed = [distinct[number] for number in which]
    space = space_of(Inputs(listed if names is None else dict(zip(names, listed, strict=True))))
    if copula is not None:  # as it was solved for then
        space.by_pearson = False
        space = space.replaced({}, copula)
        space.tied = tied_in(copula, copula if correlation is None else correlation)
    space.given, space.by_pearson = correlation, by_pearson
    return space


def _write_structured(space: StructuredSpace) -> dict[str, Any]:
    """But for the functions of conditional inputs."""
    return {
        "plain": space.plain,
        "shapes": space.names and {name: place.shape for name, place in space.places.items()},
        "fields": [
            (f.columns, f.rows, f.pivots, f.given, f.by_pearson, f.dropped) for f in space.fields
        ],
        "pairs": [
            (link.parent, link.child, link.law.name, link.law.theta, link.law.freedom, link.signs)
            for link in space.pairs
        ],
        "conditions": [(each.name, list(each.parents)) for each in space.conditions],
    }


def _read_structured(
    _: type, plain: Space, shapes: Any, fields: Any, pairs: Any, conditions: Any
) -> Space:
    if shapes is not None:
        if sum(map(math.prod, shapes.values())) != plain.width:
            raise ValueError("the shapes do not fit the inputs")
        plain.names = plain.labels = names_for(shapes, plain.names or ())
    places = places_of(plain.labels)
    links = [
        Link(a, b, FAMILIES[family](float(theta), float(freedom)), (int(first), int(second)))
        for a, b, family, theta, freedom, (first, second) in pairs
    ]
    given = [
        Condition(name, places[name], {parent: places[parent] for parent in parents}, None)
        for name, parents in conditions
    ]
    space = StructuredSpace(plain, [Field(*each) for each in fields], links, given)
    if not np.array_equal(np.sort(space.varying), plain.random):  # which the kernel would trust
        raise ValueError("the fields do not fit the inputs")
    return space


FORMS: dict[type, Form] = {
    family_laws.NormalLaw: _family("Normal", families.Normal, "mean", "std"),
    family_laws.LogNormalLaw: _family("LogNormal", families.LogNormal, "mu", "sigma"),
    family_laws.GumbelLaw: _family("Gumbel", families.Gumbel, "loc", "scale"),
    family_laws.WeibullLaw: _family("Weibull", families.Weibull, "shape", "scale"),
    family_laws.GammaLaw: _family("Gamma", families.Gamma, "shape", "scale"),
    family_laws.ExponentialLaw: _family("Exponential", families.Exponential, "mean"),
    family_laws.UniformLaw: _family("Uniform", families.Uniform, "low", "high"),
    family_laws.FrechetLaw: _family("Frechet", families.Frechet, "shape", "scale"),
    BetaLaw: _family("Beta", families.Beta, "a", "b", "low", "high"),
    ShiftedLaw: Form(
        "Shifted",
        lambda law: {"dist": law.base, "shift": law.shift},
        lambda _, dist, shift: ShiftedLaw(dist, shift),
    ),
    MaximumLaw: Form(
        "Maximum",
        lambda law: {"dist": law.base, "count": law.count},
        lambda _, dist, count: maximum_of(dist, count),
    ),
    TruncatedLaw: Form(
        "Truncated",
        lambda law: {"dist": law.base, "low": law.low, "high": law.high},
        lambda _, dist, low, high: law_of(Truncated(marginal_of(dist), low, high)),
    ),
    Law: Form("Marginal", _write_other, _read_other),
    ConditionalLaw: Form(
        "Conditional",
        lambda law: {"quantiles": law.on_grid, "discrete": law.discrete},
        lambda _, quantiles, discrete: ConditionalLaw(quantiles, discrete),
    ),
    StructuredSpace: Form("StructuredInputs", _write_structured, _read_structured),
    Space: Form("Inputs", _write_space, _read_space),
    JointSpace: Form(
        "InputsAndNoise",
        lambda space: {"inputs": space.parameters, "noise": space.noise},
        lambda _, inputs, noise: JointSpace(inputs, noise),
    ),
    NoiseSpace: Form(
        "NoiseInputs",
        lambda space: {"intensity": space.intensity, "acting": space.acting},
        lambda _, intensity, acting: NoiseSpace(intensity, acting),
    ),
}
