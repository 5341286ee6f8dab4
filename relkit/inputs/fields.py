"""The correlation within a vector, factored so that a smooth field takes few dimensions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.inputs import nataf
from relkit.inputs.correlation import copula_for
from relkit.inputs.labels import Label
from relkit.inputs.law import Law
from relkit.inputs.repair import NUGGET, require_small_change

# Equal variances, as on a regular mesh, are told apart by this share, and not by their rounding.
_TIE_BREAK = 1e-3
# After a repair, variance that is only this share of what it changed is not worth a dimension.
_OF_A_REPAIR = 0.1


class Field(NamedTuple):
    """The normal variates of some `columns` are ``rows @ u``.

    Those at the `pivots` determine the others, and their rows are a lower triangle.
    """

    columns: Indices
    rows: Floats
    pivots: Indices
    given: Floats | None  # the correlation, unless it is singular
    by_pearson: bool
    dropped: float  # the most that any variance or correlation has changed by

    @property
    def derived(self) -> Indices:
        return np.setdiff1d(np.arange(len(self.columns)), self.pivots)


def field_of(
    given: Floats, by_pearson: bool, laws: Sequence[Law], labels: Sequence[Label], columns: Indices
) -> Field:
    """`given` has a row for each of these columns of `laws`."""
    own = [laws[j] for j in columns]
    matrix = copula_for(given, own, [labels[j] for j in columns]) if by_pearson else given
    rows, pivots = _pivoted(matrix)
    if len(pivots) == len(matrix):
        whole = np.arange(len(matrix))
        return Field(columns, np.linalg.cholesky(matrix), whole, given, by_pearson, 0.0)
    if (change := np.abs(rows @ rows.T - matrix).max()) > 4 * NUGGET:
        mended = _without_negative_part(matrix)
        rows, pivots = _pivoted(mended, max(_OF_A_REPAIR * np.abs(mended - matrix).max(), NUGGET))
        change = np.abs(rows @ rows.T - matrix).max() * (_steepest(own) if by_pearson else 1)
        name = "correlation" if by_pearson else "copula_correlation"
        if by_pearson and not np.array_equal(matrix, given):
            name = "the copula_correlation that these marginals need for this correlation"
        require_small_change(name, matrix, change)
    return Field(columns, rows, pivots, None, by_pearson, float(change))


def _pivoted(matrix: Floats, least: float = NUGGET) -> tuple[Floats, Indices]:
    """Cholesky's method, always at the largest variance that is left, down to the `least`."""
    from scipy.linalg.lapack import dpstrf

    scales = 1 + _TIE_BREAK * np.random.default_rng(0).random(len(matrix))
    factor, order, rank, _ = dpstrf(matrix * np.outer(scales, scales), least, lower=1)
    rows = np.empty((len(matrix), rank))
    rows[order - 1] = np.tril(factor[:, :rank])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True), order[:rank].astype(np.intp) - 1


def _without_negative_part(matrix: Floats) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    rows = axes[:, values > 0] * np.sqrt(values[values > 0])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows @ rows.T


def _steepest(laws: Sequence[Law]) -> float:
    """A bound on how much faster Pearson's correlation changes than the copula's."""
    some = list(dict.fromkeys(laws))
    each = [nataf.hermite_coefficients(law) for law in some[:: 1 + len(some) // 20]]
    return float((np.square(each) @ np.arange(nataf.TERMS)).max())
