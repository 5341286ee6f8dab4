"""Inputs whose distribution depends on the values of others."""

import graphlib
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relkit._sealing import Sealed
from relkit._types import Floats
from relkit.errors import ModelError
from relkit.inputs.array_laws import SciPyArrayLaw
from relkit.inputs.coercion import as_marginals, single_law
from relkit.inputs.compiled import IDENTITY
from relkit.inputs.labels import shown
from relkit.inputs.law import GRID, CompiledLaw, Law
from relkit.inputs.marginal import Marginal, law_of
from relkit.inputs.names import Place
from relkit.inputs.scipy_laws import is_scipy, size_of
from relkit.inputs.tabulated import TabulatedLaw


class Conditional(Sealed):
    """An input whose distribution depends on other inputs.

    Parameters
    ----------
    function : callable
        Its arguments are named after those inputs, and arrive as arrays ``(n,)``, as a model's do.
        It returns a distribution, of this library or of SciPy, with such arrays for parameters.

    Examples
    --------
    >>> period = rk.Conditional(lambda Hs: rk.LogNormal(mean=4 + 1.5 * Hs**0.5, cov=0.1))
    >>> sea = rk.Inputs({"Hs": rk.Weibull(2.5, 1.5), "Tz": period})
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function) or isinstance(function, type) or is_scipy(function):
            raise TypeError(
                "function must take other inputs by name and return a distribution, as in "
                f"lambda Hs: rk.Normal(2 * Hs, 1), not {function!r}"
            )
        self.function = function

    def __repr__(self) -> str:
        return f"Conditional(of {', '.join(inspect.signature(self.function).parameters)})"


class ConditionalLaw(TabulatedLaw):
    """The kernel leaves its column as a normal variate. Its quantiles, from a pilot sample, only
    tell its scale."""

    conditional = True

    def __init__(self, quantiles: Floats = GRID, discrete: bool = False) -> None:
        super().__init__("Conditional", quantiles, math.nan, math.nan, discrete)
        self.support = -math.inf, math.inf

    @property
    def compiled(self) -> CompiledLaw | None:
        return IDENTITY

    def fixed(self, parameter: str) -> str | None:
        return "its distribution is conditional, and changes only with the inputs that it is given"


class Condition(NamedTuple):
    """The `function` of a loaded result is None."""

    name: str
    place: Place
    parents: Mapping[str, Place]
    function: Callable[..., Any] | None

    def law(self, x: Floats) -> Law:
        """For each of these points, whose parents' columns are filled."""
        if self.function is None:
            raise ValueError(
                f"the function of the conditional input {self.name!r} is not saved with a result, "
                "so new points cannot be mapped. Use the problem's own inputs."
            )
        arguments = {name: place.of(x).copy() for name, place in self.parents.items()}
        try:
            with np.errstate(all="ignore"):
                law = _law_for(self.function(**arguments), len(x))
        except Exception as error:
            raise ModelError(
                f"The function of the conditional input {self.name!r} raised {error!r}. It gets "
                "arrays, and returns one distribution with arrays for parameters; for cases, use "
                "np.where within those."
            ) from error
        return law

    def why_invalid(self, x: Floats) -> str:
        """For one point."""
        given = ", ".join(
            f"{name}={place.of(x).tolist()!r}"[:200] for name, place in self.parents.items()
        )
        try:
            self.law(x[None]).element(0)
            reason = "its parameters are invalid, or it has no finite quantile that far out"
        except ValueError as error:
            reason = str(error)
        return f"The conditional input {self.name!r} has no value at {given}: {reason}."


def _law_for(returned: Any, count: int) -> Law:
    if is_scipy(returned) and not hasattr(returned, "freeze"):  # which spares it the tails' tests
        law: Law = SciPyArrayLaw(returned, size_of(returned) or 1, single_law)
    elif isinstance(returned, Marginal):
        law = law_of(as_marginals("it", returned))
    else:
        raise TypeError(f"it returned a {type(returned).__name__}, which is no distribution")
    if law.size not in (None, 1, count):
        raise ValueError(f"it returned {law.size} distributions for {count} samples")
    return law


def conditions_for(
    given: Mapping[str, Conditional], places: Mapping[str, Place]
) -> Sequence[Condition]:
    """Parents first."""
    conditions = {
        name: Condition(name, places[name], _parents(name, each.function, places), each.function)
        for name, each in given.items()
    }
    try:
        graph = graphlib.TopologicalSorter({name: c.parents for name, c in conditions.items()})
        return [conditions[name] for name in graph.static_order() if name in conditions]
    except graphlib.CycleError as error:
        circle = " -> ".join(error.args[1])
        raise ValueError(f"conditional inputs depend on each other in a circle: {circle}") from None


def _parents(name: str, function: Any, places: Mapping[str, Place]) -> dict[str, Place]:
    parents: dict[str, Place] = {}
    for own in inspect.signature(function).parameters.values():
        if own.kind is own.VAR_KEYWORD:
            parents |= {key: at for key, at in places.items() if at.start < places[name].start}
        elif own.name in places:
            parents[own.name] = places[own.name]
        elif own.default is own.empty:
            raise ValueError(
                f"the conditional input {name!r} depends on {own.name!r}, which is not an input. "
                f"The inputs are {shown(list(places))}."
            )
    if not parents:
        raise ValueError(f"the conditional input {name!r} names no input that it depends on")
    return parents
