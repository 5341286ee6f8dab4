"""The modes of a structure and their damping. Each array may have a leading axis of samples."""

import numpy as np
from numpy.typing import ArrayLike

from relkit._types import Floats
from relkit.dynamics import batches
from relkit.dynamics.batches import transposed
from relkit.errors import warn

_UNSTABLE = "stiffness has a negative eigenvalue: the structure is unstable"


def lowest_modes(mass: Floats, stiffness: Floats, kept: int) -> tuple[Floats, Floats]:
    """The lowest squared circular frequencies, and their shapes.

    A solver's error is relative to the largest eigenvalue. So this solves for the reciprocals, in
    which penalty springs and token masses do no harm. A small shift admits free bodies.
    """
    try:
        np.linalg.cholesky(mass)
    except np.linalg.LinAlgError:
        raise ValueError(
            "mass must be positive definite; condense out coordinates without mass"
        ) from None
    ratios = stiffness.diagonal(0, -2, -1) / mass.diagonal(0, -2, -1)
    least = np.where(ratios > 0, ratios, np.inf).min(axis=-1, keepdims=True)
    shift = np.where(np.isfinite(least), 1e-6 * least, 1.0)
    try:
        reciprocals, shapes = _eigenpairs(mass, stiffness + shift[..., None] * mass)
    except np.linalg.LinAlgError:
        raise ValueError(_UNSTABLE) from None
    # A mode so high that it drowns in rounding still has the right static flexibility.
    reciprocals = reciprocals[..., ::-1][..., :kept].clip(1e-16 * reciprocals[..., -1:])
    squares = 1 / reciprocals - shift
    shapes = shapes[..., ::-1][..., :kept] / np.sqrt(reciprocals)[..., None, :]
    # A mode's strain energy is a sum whose terms cancel. What is left may be only their rounding.
    terms = (np.abs(shapes) * (np.abs(stiffness) @ np.abs(shapes))).sum(axis=-2) + 10 * shift
    if np.any(squares < -1e-12 * terms):
        raise ValueError(_UNSTABLE)
    free = squares < 2e-15 * terms
    if np.any(~free & (squares < 1e-13 * terms)):
        raise ValueError(
            "stiffness spans so many orders of magnitude that rounding spoils the lowest modes. "
            "Join rigid parts into one, or use a coarser mesh."
        )
    return np.where(free, 0.0, squares), np.ascontiguousarray(shapes)


def _eigenpairs(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """SciPy's routine would take a call for each sample."""
    if b.ndim == 2:
        from scipy.linalg import eigh

        return eigh(a, b)
    inverse = np.linalg.inv(np.linalg.cholesky(b))
    values, vectors = np.linalg.eigh(inverse @ a @ transposed(inverse))
    return values, transposed(inverse) @ vectors


def storey_modes(masses: Floats, stiffnesses: Floats) -> tuple[Floats, Floats]:
    """All those of a shear building. For a batch, its known flexibility saves most of the time."""
    n = masses.shape[-1]
    if max(masses.ndim, stiffnesses.ndim) == 1:
        to_drifts = np.eye(n) - np.eye(n, k=-1)
        return lowest_modes(np.diag(masses), to_drifts.T * stiffnesses @ to_drifts, n)
    roots, floors = np.sqrt(masses), np.arange(n)
    flexibility = np.cumsum(1 / stiffnesses, axis=-1)[..., np.minimum.outer(floors, floors)]
    reciprocals, shapes = np.linalg.eigh(flexibility * roots[..., None] * roots[..., None, :])
    reciprocals = reciprocals[..., ::-1].clip(1e-16 * reciprocals[..., -1:])
    return 1 / reciprocals, shapes[..., ::-1] / roots[..., None]


def projected(shapes: Floats, damping: Floats) -> Floats:
    """Classical damping couples the modes by rounding errors only, which would cost time."""
    modal = transposed(shapes) @ damping @ shapes
    own = np.sqrt(np.abs(modal.diagonal(0, -2, -1)))
    return np.where(np.abs(modal) < 1e-12 * own[..., None] * own[..., None, :], 0.0, modal)


def damping_ratios(given: ArrayLike, count: int) -> Floats:
    ratios = batches.vector("damping_ratio", given, count, "mode")
    if np.any(ratios < 0):
        raise ValueError("damping_ratio must not be negative")
    if ratios.min() > 1:
        warn(f"damping_ratio={ratios.min():g} is above critical damping. For 5%, give 0.05.")
    return ratios


def by_ratios(squares: Floats, ratios: Floats) -> Floats:
    """The modal damping matrix."""
    return batches.diagonal(2 * ratios * np.sqrt(squares))
