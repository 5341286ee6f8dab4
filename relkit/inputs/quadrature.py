"""Expectations under a law, as sums over values of z."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.inputs.law import GRID, GRID_WEIGHTS, Law
from relkit.inputs.tails import HUGE

# The common grid serves if its two halves agree to this share of a moment.
_SMOOTH = 1e-6
# Otherwise a cell is halved while it may be off by this share. So many halvings resolve any jump.
_CELL_ERROR, _MOST_HALVINGS = 1e-8, 40
# A tail's power is read off so many points of the grid. From this share of the power at which a
# moment diverges, the two cannot be told apart.
_END, _DIVERGES = 50, 0.999


class Nodes(NamedTuple):
    """``weights @ f(x)`` is the mean of f."""

    z: Floats
    weights: Floats
    x: Floats


def nodes(law: Law, order: int) -> Nodes:
    """For moments up to this order."""
    z, x = GRID, law.on_grid
    centre = x[len(x) // 2]
    with np.errstate(over="ignore", invalid="ignore"):
        powers = np.sign(x - centre) * np.abs(x - centre) ** np.arange(1, order + 1)[:, None]
        terms = GRID_WEIGHTS * np.vstack([powers, np.abs(powers[-1])])
        sizes = np.abs(terms).sum(axis=1)
        halves = terms[:, ::2].sum(axis=1) - terms[:, 1::2].sum(axis=1)
    if not np.any(np.abs(halves) > _SMOOTH * sizes):
        return Nodes(z, GRID_WEIGHTS, x)
    return _refined(law, z, x, centre, sizes[-1] ** (1 / order), order)


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _refined(law: Law, z: Floats, x: Floats, centre: float, scale: float, order: int) -> Nodes:
    """Simpson's rule, on cells that are halved where the law has a gap or a kink."""
    z, x = (np.array([each[:-2:2], each[1::2], each[2::2]]) for each in (z, x))
    done: list[tuple[Floats, Floats]] = []
    for _ in range(_MOST_HALVINGS):
        y = (x - centre) / scale
        bends = np.abs(y[0] + y[2] - 2 * y[1]) * _density(z[1]) * (z[2] - z[0])
        rough = bends * (1 + np.abs(y).max(axis=0)) ** (order - 1) > _CELL_ERROR
        done.append((z[:, ~rough], x[:, ~rough]))
        z, x = z[:, rough], x[:, rough]
        if not rough.any():
            break
        middles = ((z[:2] + z[1:]) / 2).ravel()
        z, x = (
            np.array([old[:2].ravel(), new, old[1:].ravel()])
            for old, new in ((z, middles), (x, law.from_standard(middles)))
        )
    z, x = (np.hstack(part) for part in zip(*done, (z, x), strict=True))
    weights = _density(z) * (z[2] - z[0]) * [[1 / 6], [4 / 6], [1 / 6]]
    return Nodes(z.ravel(), weights.ravel(), x.ravel())


def moment(law: Law, order: int, about: float = 0.0) -> float:
    """Beyond the nodes, a tail is taken to fall as a power. That may make the moment infinite."""
    beyond, before = special.ndtr(GRID[[0, _END]]).tolist()
    total = 0.0
    for last, inner in (law.on_grid[np.array([[0, _END], [-1, -1 - _END]])] - about).tolist():
        if last * inner > 0:
            growth = order * math.log(last / inner) / math.log(before / beyond)
            size = beyond / (1 - growth) if growth < _DIVERGES and abs(last) < HUGE else math.inf
            total += size * last * last ** (order - 1)
    if not math.isfinite(total):
        return total
    _, weights, x = nodes(law, order)
    # The weights of an adapted rule do not quite sum to 1, which a large mean would magnify.
    return total + float(weights * (x - about) @ (x - about) ** (order - 1) / weights.sum())
