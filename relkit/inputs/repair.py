"""Correlation matrices that are singular, or indefinite by a hair, made positive definite."""

import numpy as np

from relkit._types import Floats, Indices

# Below this an eigenvalue cannot be told from the rounding error of 0.
SMALLEST_EIGENVALUE = 1e-12
# Well above that error, so that Cholesky's method is safe. Its root, the scatter that it adds to a
# normal variate, is 1e-5.
NUGGET = 1e-10
# Correlations are seldom known, or tabulated, to more than three decimals.
LARGEST_CHANGE = 1e-3


def repaired(name: str, matrix: Floats) -> tuple[Floats, frozenset[int]]:
    """The matrix, changed only in its singular groups, and which inputs belong to those."""
    if _is_clearly_definite(matrix) or np.linalg.eigvalsh(matrix)[0] >= SMALLEST_EIGENVALUE:
        return matrix, frozenset()
    mended, tied = matrix.copy(), []
    for group in _groups(matrix):
        block = np.ix_(group, group)
        # Twice, since a group's eigenvalue may round otherwise than the whole matrix's.
        if np.linalg.eigvalsh(matrix[block])[0] < 2 * SMALLEST_EIGENVALUE:
            mended[block] = _lifted(matrix[block])
            tied += group.tolist()
    require_small_change(name, matrix, mended - matrix)
    return mended, frozenset(tied)


def _is_clearly_definite(matrix: Floats) -> bool:
    """In a quarter of the time that its eigenvalues would take."""
    try:
        np.linalg.cholesky(matrix - NUGGET * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def require_small_change(name: str, matrix: Floats, changes: Floats) -> None:
    if (change := np.abs(changes).max()) > LARGEST_CHANGE:
        raise ValueError(
            f"{name} is not positive semi-definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.6g}, so no inputs can have all these correlations at "
            f"once. A repair would change one by {change:.3g}, and {LARGEST_CHANGE:g} is allowed."
        )


def tied_in(mended: Floats, given: Floats) -> frozenset[int]:
    """Which inputs of a saved matrix were repaired: their group has a nugget that was not given."""
    tied = []
    for group in _groups(mended):
        block = np.ix_(group, group)
        changed = not np.array_equal(mended[block], given[block])
        if changed and NUGGET / 2 < np.linalg.eigvalsh(mended[block])[0] < 2 * NUGGET:
            tied += group.tolist()
    return frozenset(tied)


def _groups(matrix: Floats) -> list[Indices]:
    """Sets of inputs that are independent of all others, which a repair must leave them."""
    from scipy.sparse.csgraph import connected_components

    count, group = connected_components((matrix != 0).astype(np.int8), directed=False)
    return [np.flatnonzero(group == number) for number in range(count)]


def _lifted(matrix: Floats) -> Floats:
    """With its eigenvalues raised to the nugget, and scaled back to a diagonal of ones."""
    values, axes = np.linalg.eigh(matrix)
    lifted = matrix + (axes * (NUGGET - values).clip(0)) @ axes.T
    scales = np.sqrt(lifted.diagonal())
    lifted = (lifted + lifted.T) / 2 / np.outer(scales, scales)
    np.fill_diagonal(lifted, 1.0)
    return lifted
