"""Checking a correlation matrix, and the Gaussian copula that it defines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats
from relkit.inputs import nataf
from relkit.inputs.family_laws import NormalLaw
from relkit.inputs.law import Law

Label = str | int
_PAIRS_AT_ONCE = 20_000


def as_matrix(name: str, value: Any, labels: Sequence[Label]) -> Floats:
    """A checked, symmetric matrix from a matrix or a dict of pairs."""
    d = len(labels)
    require_memory(6 * d * d, f"{name} of {d:,} inputs")
    matrix = _from_pairs(name, value, labels) if isinstance(value, Mapping) else value
    matrix = _checks.array(name, matrix)
    if matrix.shape != (d, d):
        raise ValueError(f"{name} must have shape ({d}, {d}) or be a dict, not {matrix.shape}")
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


def cholesky(name: str, matrix: Floats) -> Floats:
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < 1e-12:
        cure = (
            "some inputs determine another: compute that one in the model instead"
            if smallest > -1e-12
            else "no inputs can have all these correlations at once"
        )
        raise ValueError(
            f"{name} is not positive definite: its smallest eigenvalue is {smallest:.6g}, so {cure}"
        )
    return np.linalg.cholesky(matrix)


def copula_for(pearson: Floats, laws: Sequence[Law], labels: Sequence[Label]) -> Floats:
    """The copula correlation that gives the marginals this Pearson correlation."""
    normal = np.array([isinstance(law, NormalLaw) for law in laws])
    first, second = np.nonzero(np.triu(pearson, 1) * ~np.outer(normal, normal))
    expansions, known = np.zeros((len(laws), nataf.TERMS)), {}
    for j in np.union1d(first, second):
        if laws[j] not in known:
            try:
                known[laws[j]] = nataf.hermite_coefficients(laws[j])
            except ValueError as fault:
                raise ValueError(f"input {labels[j]!r}: {fault}; give copula_correlation") from None
        expansions[j] = known[laws[j]]
    # What the expansions leave out, as that of a discrete input does, bounds the series' error.
    left_out = np.sqrt((1 - np.square(expansions).sum(axis=1)).clip(0))

    copula = pearson.copy()
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        i, j = first[start : start + _PAIRS_AT_ONCE], second[start : start + _PAIRS_AT_ONCE]
        terms = nataf.series(expansions[i], expansions[j])
        found = copula[i, j] = copula[j, i] = nataf.solve(terms, pearson[i, j])
        error = np.abs(nataf.pearson(terms, found) - pearson[i, j])
        missed = error + left_out[i] * left_out[j] * np.abs(found) ** nataf.TERMS > 1e-4
        for k in np.flatnonzero(missed | (error > 1e-9))[:1]:
            a, b, wanted = i[k], j[k], pearson[i[k], j[k]]
            limit = np.clip(nataf.reach(laws[a], laws[b], np.sign(wanted)), -1, 1)
            raise ValueError(
                f"correlation[{labels[a]!r}, {labels[b]!r}] = {wanted:g} is beyond, or too near, "
                f"the limit that these two distributions can reach, which is {limit:.6f}. "
                "For inputs with rare large steps, give copula_correlation."
            )
    return copula
