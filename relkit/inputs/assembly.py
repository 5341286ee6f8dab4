"""From the inputs as a user gives them to their `Space`."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from relkit import _checks
from relkit.errors import ModelError, warn
from relkit.inputs.coercion import as_marginal
from relkit.inputs.conditional import Conditional, ConditionalLaw, conditions_for
from relkit.inputs.copulas import links_for
from relkit.inputs.fields import Field
from relkit.inputs.labels import axes_of, listed, shown
from relkit.inputs.law import GRID, Law
from relkit.inputs.marginal import Marginal, law_of
from relkit.inputs.names import ArrayNames, labels_for, names_for, places_of
from relkit.inputs.space import Correlation, Space
from relkit.inputs.structured import StructuredSpace
from relkit.inputs.vector import Vector, field_in, labels_in

Marginals: TypeAlias = Mapping[str, Any] | Sequence[Any]

# So many samples try the conditional inputs' functions, and so many of them are mapped again alone.
_PILOT, _ALONE = 1024, 3
# Those are also mapped among samples of this scatter, for a branch that few would take.
_WIDTH = 3.0
# The elements of a conditional vector have up to so many scales, which neighbours share.
_MOST_SCALES = 20


def assembled(
    marginals: Marginals, pearson: Correlation, copula: Correlation, copulas: Any
) -> tuple[tuple[Any, ...], Space]:
    """What users see of each column, and the space."""
    given = _by_label(marginals)
    made: dict[int, tuple[list[Any], tuple[int, ...]]] = {}
    for label, value in given.items():
        if id(value) not in made:
            made[id(value)] = _columns(label, value)
    columns = tuple(each for value in given.values() for each in made[id(value)][0])
    named = isinstance(marginals, Mapping)
    names = _names(given, {name: made[id(v)][1] for name, v in given.items()}) if named else None
    laws = [law_of(each) if isinstance(each, Marginal) else ConditionalLaw() for each in columns]
    places, fields, conditional = places_of(names or ()), [], {}
    for name, value in given.items() if named else ():
        if isinstance(value, Vector) and (field := field_in(value)) is not None:
            fields.append(field._replace(columns=field.columns + places[name].start))
        if isinstance(first := columns[places[name].start], Conditional):
            conditional[name] = first
    if not (isinstance(names, ArrayNames) or conditional or copulas):
        return columns, Space(laws, names, pearson, copula)
    conditions = conditions_for(conditional, places)
    plain = Space(laws, names, pearson, copula)
    correlated = {j for i, j in enumerate(plain.random.tolist()) if not plain.is_independent(i)}
    links = links_for(copulas or {}, plain.labels, correlated)
    _require_free(plain, fields, correlated | {j for link in links for j in link[:2]})
    space = StructuredSpace(plain, fields, links, conditions)
    return columns, _piloted(space, given) if conditions else space


def _by_label(marginals: Marginals) -> dict[Any, Any]:
    if isinstance(marginals, Mapping):
        if not all(isinstance(name, str) for name in marginals):
            raise TypeError("the keys of marginals must be strings")
        return dict(marginals)
    if isinstance(marginals, Sequence | np.ndarray) and not isinstance(marginals, str | bytes):
        return dict(enumerate(marginals))
    raise TypeError(f"inputs must be a dict or a list of marginals, not {type(marginals).__name__}")


def _columns(label: Any, value: Any) -> tuple[list[Any], tuple[int, ...]]:
    """With their shape."""
    name = f"input {label!r}"
    is_array = isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value))
    if not (is_array or isinstance(value, Vector | Conditional)):
        return [as_marginal(name, value)], ()
    if not isinstance(label, str):
        raise TypeError(f"{name} is an array or a Conditional, so name the inputs in a dict")
    if isinstance(value, Conditional):
        return [value], ()
    if isinstance(value, Vector):
        return list(value.marginals), (len(value),)
    try:
        constants = _checks.array(name, value)
    except TypeError as error:
        raise TypeError(f"{error}. For several distributions, use rk.Vector.") from None
    if constants.size == 0:
        raise ValueError(f"{name} is empty")
    return [as_marginal(name, each) for each in constants.ravel().tolist()], constants.shape


def _names(given: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> tuple[str, ...]:
    _require_one_order(_labelled(given))
    each = (labels_for(name, shape, labels_in(given[name])) for name, shape in shapes.items())
    return names_for(shapes, list(itertools.chain(*each)))


def _labelled(given: Mapping[str, Any]) -> list[tuple[str, list[Any]]]:
    """Each axis of an input that has labels."""
    axes = {name: (labels_in(value), listed(axes_of(value)[0])) for name, value in given.items()}
    return [(name, labels) for name, both in axes.items() for labels in both if labels]


def _require_one_order(labelled: Sequence[tuple[str, list[Any]]]) -> None:
    """The model gets arrays without their labels, and will pair them by position."""
    for (first, a), (second, b) in itertools.combinations(labelled, 2):
        # Tables of unlike things share their row numbers.
        both = {each for each in set(a) & set(b) if len(a) == len(b) or isinstance(each, str)}
        if first != second and [*filter(both.__contains__, a)] != [*filter(both.__contains__, b)]:
            raise ValueError(
                f"the inputs {first!r} and {second!r} have their labels in another order"
            )


def _tied_otherwise(label: Any, how: str) -> str:
    return f"input {label!r} {how}, so it takes no correlation or copula with another input"


def _require_free(plain: Space, fields: Sequence[Field], joined: set[int]) -> None:
    in_fields = {j for field in fields for j in field.columns.tolist()}
    for j in sorted(joined):
        if j in in_fields:
            raise ValueError(
                _tied_otherwise(plain.labels[j], "is in a Vector with a correlation")
                + ". Put them all in one Vector."
            )
        if plain.laws[j].constant:
            raise ValueError(_tied_otherwise(plain.labels[j], "is a constant"))
        if plain.laws[j].conditional:
            raise ValueError(_tied_otherwise(plain.labels[j], "is conditional"))


def _piloted(space: StructuredSpace, given: Mapping[str, Any]) -> StructuredSpace:
    """With each conditional input's scale. A fault of its function shows now."""
    u = np.random.default_rng(0).standard_normal((_PILOT, space.dim))
    x, levels = space.physical(u), special.ndtri((np.arange(_PILOT) + 0.5) / _PILOT)
    alone = np.vstack([space.physical(u[[i]]) for i in range(_ALONE)])
    among_wide = alone
    with contextlib.suppress(ModelError):  # it need not serve so far out
        among_wide = space.nearly_physical(np.vstack([u[:_ALONE], _WIDTH * u]))
    changes, labelled = dict[int, Law](), _labelled(given)
    for condition in space.conditions:
        columns = list(condition.place.columns)
        if not np.allclose(
            [x[:_ALONE, columns], among_wide[:_ALONE, columns]], alone[:, columns], 1e-9, 0
        ):
            raise ValueError(
                f"the conditional input {condition.name!r} gives a sample another distribution in "
                "a batch than alone. Its function must not draw random numbers, or mix samples as "
                "any(), max() or [0] without an axis do."
            )
        discrete = (law := condition.law(x)).discrete
        if law.from_standard(np.zeros(len(x))).ndim > 1:
            _require_labels(condition.name, law.labels, labels_in(given[condition.name]))
            labelled.append((condition.name, law.labels or []))
            _require_one_order(labelled)
        for alike in np.array_split(columns, min(len(columns), _MOST_SCALES)):
            quantiles = np.interp(GRID, levels, np.sort(x[:, alike[0]]))
            changes |= dict.fromkeys(alike.tolist(), ConditionalLaw(quantiles, discrete))
    return StructuredSpace(
        space.plain.replaced(changes), space.fields, space.pairs, space.conditions
    )


def _require_labels(name: str, own: list[Any] | None, of_matrix: list[Any] | None) -> None:
    """For a conditional vector whose elements have their own parameters."""
    if of_matrix and own and own != of_matrix:
        raise ValueError(
            f"the parameters of {name!r} have the labels {shown(own)}, and its matrix "
            f"{shown(of_matrix)}. Put both in one order."
        )
    if of_matrix and not own:
        warn(f"The matrix of {name!r} has labels, its parameters none. It is read by position.")
