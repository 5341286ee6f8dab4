"""The saved forms of the inputs. Their names and fields are the file format."""

from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.inputs import families, family_laws
from relkit.inputs.coercion import as_marginal
from relkit.inputs.joint import Inputs, space_of
from relkit.inputs.law import Law
from relkit.inputs.marginal import Marginal, law_of, marginal_of
from relkit.inputs.noise import NoiseSpace
from relkit.inputs.repair import tied_in
from relkit.inputs.scipy_laws import SciPyLaw
from relkit.inputs.space import Space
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
    return {"label": repr(law), "quantiles": law.on_grid} | moments


def _read_other(_: type, scipy: str | None = None, **stored: Any) -> Law:
    if scipy is None:
        return TabulatedLaw(*(stored[k] for k in ("label", "quantiles", "mean", "std", "discrete")))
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


FORMS: dict[type, Form] = {
    family_laws.NormalLaw: _family("Normal", families.Normal, "mean", "std"),
    family_laws.LogNormalLaw: _family("LogNormal", families.LogNormal, "mu", "sigma"),
    family_laws.GumbelLaw: _family("Gumbel", families.Gumbel, "loc", "scale"),
    family_laws.WeibullLaw: _family("Weibull", families.Weibull, "shape", "scale"),
    family_laws.GammaLaw: _family("Gamma", families.Gamma, "shape", "scale"),
    family_laws.ExponentialLaw: _family("Exponential", families.Exponential, "mean"),
    family_laws.UniformLaw: _family("Uniform", families.Uniform, "low", "high"),
    TruncatedLaw: Form(
        "Truncated",
        lambda law: {"dist": law.base, "low": law.low, "high": law.high},
        lambda _, dist, low, high: law_of(Truncated(marginal_of(dist), low, high)),
    ),
    Law: Form("Marginal", _write_other, _read_other),
    Space: Form("Inputs", _write_space, _read_space),
    NoiseSpace: Form(
        "NoiseInputs",
        lambda space: {"intensity": space.intensity, "acting": space.acting},
        lambda _, intensity, acting: NoiseSpace(intensity, acting),
    ),
}
