"""Checking a correlation matrix, and the Gaussian copula that it defines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats, Indices
from relkit.inputs import nataf
from relkit.inputs.family_laws import NormalLaw
from relkit.inputs.labels import (
    Label,
    axes_of,
    is_default,
    listed,
    positions,
    require_distinct,
    shown,
)
from relkit.inputs.law import Law

_PAIRS_AT_ONCE = 20_000
# What a truncated series may leave in doubt of a Pearson correlation.
_NEAR_ENOUGH = 1e-4


def as_matrix(name: str, value: Any, labels: Sequence[Label], random: Indices) -> Floats:
    """A checked, symmetric matrix over all inputs, from a matrix, a labelled table or a dict."""
    d = len(labels)
    require_memory(6 * d * d, f"{name} of {d:,} inputs")
    if isinstance(value, Mapping):
        matrix = _from_pairs(name, _flattened(value), labels)
    else:
        matrix = _from_table(name, value, labels, random)
    for fault, wrong in (
        ("must be 1", np.diag(np.abs(matrix.diagonal() - 1) > 1e-10)),
        ("must lie between -1 and 1", np.abs(matrix) > 1 + 1e-10),
        ("differs from its mirror image: not symmetric", np.abs(matrix - matrix.T) > 1e-10),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise ValueError(f"{name}[{labels[i]!r}, {labels[j]!r}] = {matrix[i, j]:g} {fault}")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _from_table(name: str, table: Any, labels: Sequence[Label], random: Indices) -> Floats:
    values, (rows, columns) = _checks.array(name, table), _labels_of(name, table)
    unnamed = isinstance(labels, range)
    if values.ndim != 2:
        raise _wrong_shape(name, values, len(labels), len(random))
    values, found = _aligned(name, values, rows, columns, unnamed)
    places = positions(name, found, labels)
    if places is None:
        places = _by_position(name, values, len(labels), random)
        if unnamed and found is not None and is_default(found) and places.tolist() != found:
            raise ValueError(
                f"{name} has the labels {shown(found)}, which may number all inputs or only those "
                f"that are not constant. Label it {shown(random.tolist())}, or give a plain array."
            )
    matrix = np.eye(len(labels))
    matrix[np.ix_(places, places)] = values
    return matrix


def _labels_of(name: str, table: Any) -> tuple[list[Any] | None, list[Any] | None]:
    if not isinstance(table, list | tuple):
        rows, columns = axes_of(table)
        return listed(rows), listed(columns)
    each = [listed(axes_of(row)[1]) for row in table] or [None]
    if any(found != each[0] for found in each):
        raise ValueError(f"the rows of {name} differ in their labels: give them as one table")
    return None, each[0]


def _aligned(
    name: str, values: Floats, rows: list[Any] | None, columns: list[Any] | None, unnamed: bool
) -> tuple[Floats, list[Any] | None]:
    """With its rows in the order of its columns, and the labels that both then have.

    An axis without labels follows the other. Were that wrong, the diagonal would not be 1.
    """
    if rows is None or columns is None:
        found = rows or columns
    elif (is_default(rows) or is_default(columns)) and not (unnamed and set(rows) == set(columns)):
        found = columns if is_default(rows) else rows
    else:
        return values[_row_order(name, rows, columns)], columns
    if values.shape[0] != values.shape[1]:
        raise ValueError(f"{name} must be square, not of shape {values.shape}")
    return values, found


def _row_order(name: str, rows: list[Any], columns: list[Any]) -> list[int]:
    require_distinct(name, rows)
    require_distinct(name, columns)
    unmatched = set(rows) ^ set(columns)
    if lone := [label for label in rows + columns if label in unmatched]:
        raise ValueError(f"{name} has labels in only its rows or only its columns: {shown(lone)}")
    row_of = {label: i for i, label in enumerate(rows)}
    return [row_of[label] for label in columns]


def _by_position(name: str, values: Floats, width: int, random: Indices) -> Indices:
    for places in (np.arange(width), random):
        if values.shape == (len(places),) * 2:
            return places
    raise _wrong_shape(name, values, width, len(random))


def _wrong_shape(name: str, values: Floats, width: int, dim: int) -> ValueError:
    smaller = f", or ({dim}, {dim}) without the constants," * (dim < width)
    return ValueError(
        f"{name} must have shape ({width}, {width}){smaller} or be a dict or a table labelled "
        f"with inputs, not {values.shape}"
    )


def _flattened(pairs: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """A dict of dicts as a dict of pairs."""
    if not all(isinstance(inner, Mapping) for inner in pairs.values()):
        return pairs
    return {(a, b): value for a, inner in pairs.items() for b, value in inner.items()}


def _from_pairs(name: str, pairs: Mapping[Any, Any], labels: Sequence[Label]) -> Floats:
    position, matrix = {label: j for j, label in enumerate(labels)}, np.eye(len(labels))
    for pair, value in pairs.items():
        if not (isinstance(pair, tuple) and len(pair) == 2 and set(pair) <= position.keys()):
            raise ValueError(f"{name} has the key {pair!r}, which is not a pair of inputs")
        i, j = (position[label] for label in pair)
        matrix[i, j] = _checks.real(f"{name}[{pair!r}]", value)
        if pair[::-1] not in pairs:
            matrix[j, i] = matrix[i, j]
    return matrix


def copula_for(pearson: Floats, laws: Sequence[Law], labels: Sequence[Label]) -> Floats:
    """The copula correlation that gives the marginals this Pearson correlation."""
    normal = np.array([isinstance(law, NormalLaw) for law in laws])
    first, second = np.nonzero(np.triu(pearson, 1) * ~np.outer(normal, normal))
    expansions = _expansions(laws, labels, np.flatnonzero(np.bincount(np.append(first, second))))
    # What the expansions leave out, as that of a discrete input does, bounds the series' error.
    left_out = np.sqrt((1 - np.square(expansions).sum(axis=1)).clip(0))

    copula = pearson.copy()
    first, second = _solve_alike(copula, first, second, laws, expansions, left_out)
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        i, j = first[start : start + _PAIRS_AT_ONCE], second[start : start + _PAIRS_AT_ONCE]
        terms = nataf.series(expansions[i], expansions[j])
        found = copula[i, j] = copula[j, i] = nataf.solve(terms, pearson[i, j])
        error = np.abs(nataf.pearson(terms, found) - pearson[i, j])
        missed = error + left_out[i] * left_out[j] * np.abs(found) ** nataf.TERMS > _NEAR_ENOUGH
        for k in np.flatnonzero(missed | (error > nataf.EXACT))[:1]:
            a, b, wanted = i[k], j[k], pearson[i[k], j[k]]
            limit = np.clip(nataf.reach(laws[a], laws[b], np.sign(wanted)), -1, 1)
            raise ValueError(
                f"correlation[{labels[a]!r}, {labels[b]!r}] = {wanted:g} is beyond, or too near, "
                f"the limit that these two distributions can reach, which is {limit:.6f}. "
                "For inputs with rare large steps, give copula_correlation."
            )
    return copula


def _solve_alike(
    matrix: Floats,
    first: Indices,
    second: Indices,
    laws: Sequence[Law],
    expansions: Floats,
    left_out: Floats,
) -> tuple[Indices, Indices]:
    """In place, where very many pairs have the same two laws, as in a field. Returns the others."""
    numbers: dict[Law, int] = {}
    own = np.array([numbers.setdefault(law, len(numbers)) for law in laws])
    kinds, left = own[first] * len(numbers) + own[second], np.ones(len(first), bool)
    for kind in np.flatnonzero(np.bincount(kinds) > _PAIRS_AT_ONCE):
        i, j = first[rows := np.flatnonzero(kinds == kind)], second[rows]
        if left_out[i[0]] * left_out[j[0]] < _NEAR_ENOUGH / 2:
            terms = nataf.series(expansions[i[:1]], expansions[j[:1]])[:, 0]
            found = nataf.solve_alike(terms, wanted := matrix[i, j])
            left[rows] = np.isnan(found)
            matrix[i, j] = matrix[j, i] = np.where(left[rows], wanted, found)
    return first[left], second[left]


def pearson_changes(
    copula: Floats, mended: Floats, laws: Sequence[Law], labels: Sequence[Label]
) -> Floats:
    """How much Pearson's correlations change with the copula's, which can be several times more."""
    expansions = _expansions(laws, labels, np.flatnonzero((mended != copula).any(axis=0)))
    slope = np.zeros_like(copula)
    for k in range(nataf.TERMS - 1, 0, -1):
        slope = slope * copula + k * np.outer(expansions[:, k], expansions[:, k])
    return slope * (mended - copula)


def _expansions(laws: Sequence[Law], labels: Sequence[Label], wanted: Indices) -> Floats:
    expansions, known = np.zeros((len(laws), nataf.TERMS)), {}
    for j in wanted:
        if laws[j].conditional:
            raise ValueError(f"input {labels[j]!r} is conditional, so it takes no correlation")
        if laws[j] not in known:
            try:
                known[laws[j]] = nataf.hermite_coefficients(laws[j])
            except ValueError as fault:
                raise ValueError(f"input {labels[j]!r}: {fault}; give copula_correlation") from None
        expansions[j] = known[laws[j]]
    return expansions
