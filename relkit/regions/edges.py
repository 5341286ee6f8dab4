"""The edge of a failure region, and its tangent plane: by the model's values, or without them.

A *margin* here maps points ``(n, dim)`` to numbers that are at most 0 in failure. They may be
infinite, and say nothing of how near the edge is.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices

Margin = Callable[[Floats], Floats]

# Lengths in standard normal space. A slope's step stays within failure, where the failing mode
# gives the value. Without values, the step is long enough to bear a little noise, unless
# it would then pass through a thin region.
_SLOPE_STEP, _BLIND_STEP, _THIN_STEP = 0.005, 0.2, 0.01
# An error e in a centre multiplies the weights' variance by exp(|e|**2). Brackets this wide, as a
# share of a typical component, leave the normal's direction within 0.1.
_BLIND_TOLERANCE, _BLIND_ROUNDS = 0.35, 12
# But a search must stay within a thin region over several standard deviations.
_THIN_TOLERANCE = 0.015
# It is thin if so many steps from its edge, so long in each input, are safe both ways.
_THIN_TRIALS, _ACROSS = 3, 0.5
# With fewer inputs, testing them in groups saves nothing.
_GROUPED_FROM = 9


class Plane(NamedTuple):
    """The half-space ``alpha @ u >= beta``, with `alpha` of unit length."""

    alpha: Floats
    beta: float


class Edge(NamedTuple):
    """A safe point, a failing one close by with its margin, and the stretch that they lie on."""

    outside: Floats
    inside: Floats
    depth: float
    stretch: Floats


def at(margin: Margin, u: Floats) -> float:
    return float(margin(u[None])[0])


def bisected(margin: Margin, outside: Floats, inside: Floats, depth: float, steps: int) -> Edge:
    stretch = inside - outside
    for _ in range(steps):
        middle = (outside + inside) / 2
        if (value := at(margin, middle)) <= 0:
            inside, depth = middle, value
        else:
            outside = middle
    return Edge(outside, inside, depth, stretch)


def tangent(margin: Margin, edge: Edge, likely: Indices | None) -> Plane | None:
    """For about d calls where the values fall smoothly through zero, and 4 d where they do not.

    It takes far fewer where few inputs matter, above all if they are the `likely` ones.
    """
    if not edge.stretch.any():  # the search has come to an origin that fails
        return None
    normal = _by_values(margin, edge, likely)
    if normal is None:
        edge = bisected(margin, edge.outside, edge.inside, edge.depth, 8)._replace(
            stretch=edge.stretch
        )
        thin = _is_thin(margin, edge)
        if not thin or (normal := _by_values(margin, edge, likely)) is None:
            normal = _by_failure_alone(margin, edge, likely, thin)
    if normal is None or not normal.any():
        return None
    alpha = normal / np.linalg.norm(normal)
    return Plane(alpha, float(alpha @ (edge.inside + edge.outside)) / 2)


def _is_thin(margin: Margin, edge: Edge) -> bool:
    """Whether the region soon ends again: ahead, or across a stretch that runs nearly along it."""
    if at(margin, edge.inside + edge.stretch / np.linalg.norm(edge.stretch)) > 0:
        return True
    z = np.random.default_rng(0).standard_normal((_THIN_TRIALS, len(edge.inside)))
    return all(np.all(margin(edge.inside + _ACROSS * np.array([v, -v])) > 0) for v in z)


def _acting(dim: int, acts: Callable[[Floats], Floats], likely: Indices | None) -> Indices:
    """The inputs that may matter. `acts` tells, for each row of steps, if it changes anything."""
    everything = np.arange(dim)
    if dim < _GROUPED_FROM or (likely is not None and 2 * len(likely) > dim):
        return everything
    sizes = np.random.default_rng(0).uniform(0.5, 1, dim)  # unequal, so that slopes do not cancel
    if likely is not None and not acts(np.where(np.isin(everything, likely), 0, sizes)[None])[0]:
        return likely
    group = everything // math.isqrt(dim)
    steps = sizes * (group == np.arange(group[-1] + 1)[:, None])
    return everything[acts(steps).astype(bool)[group]]


def _along_axes(point: Floats, which: Indices, step: float) -> Floats:
    points = np.tile(point, (len(which), 1))
    points[np.arange(len(which)), which] += step
    return points


def _by_values(margin: Margin, edge: Edge, likely: Indices | None) -> Floats | None:
    """Minus the gradient, taken a little inside. None where it is not the edge's normal."""
    if not math.isfinite(edge.depth):
        return None
    inward = 3 * (edge.inside - edge.outside)
    point = edge.inside + inward
    fall = edge.depth - (value := at(margin, point))
    # Values that fall this fast must reach zero within the bracket, or else they jump there.
    if not (0 < fall < math.inf and -edge.depth < 0.6 * fall):
        return None

    def acts(steps: Floats) -> Floats:
        return 1.0 - (np.abs(margin(point + _SLOPE_STEP * steps) - value) < 1e-7 * fall)

    normal, which = np.zeros(len(point)), _acting(len(point), acts, likely)
    normal[which] = (value - margin(_along_axes(point, which, _SLOPE_STEP))) / _SLOPE_STEP
    sound = np.isfinite(normal).all() and abs(normal @ inward - fall) < 0.3 * fall
    return normal if sound else None


def _by_failure_alone(margin: Margin, edge: Edge, likely: Indices | None, thin: bool) -> Floats:
    """With ``normal @ stretch = 1``, a step along ``axis i - t stretch`` fails if normal[i] > t.

    So each component is found by bisection, on the arctangent of its size.
    """
    point, dim = (edge.inside + edge.outside) / 2, len(edge.inside)
    step, tolerance = (_THIN_STEP, _THIN_TOLERANCE) if thin else (_BLIND_STEP, _BLIND_TOLERANCE)

    def acts(steps: Floats) -> Floats:
        moves = step * steps
        return 1.0 * ((margin(edge.inside + moves) > 0) | (margin(edge.outside + moves) <= 0))

    which = _acting(dim, acts, likely)
    normal, unit = np.zeros(dim), 1 / (3 * math.sqrt(max(len(which), 1)))
    low, high = np.full(len(which), -math.pi / 2), np.full(len(which), math.pi / 2)
    open_ = np.arange(len(which))
    for _ in range(_BLIND_ROUNDS if len(which) else 0):
        middle = (low[open_] + high[open_]) / 2
        back = step * unit * np.tan(middle)[:, None] * edge.stretch
        above = margin(_along_axes(point, which[open_], step) - back) <= 0
        low[open_[above]], high[open_[~above]] = middle[above], middle[~above]
        normal[which] = np.tan((low + high) / 2)
        typical = np.linalg.norm(normal) / math.sqrt(len(which))
        open_ = np.flatnonzero(np.tan(high) - np.tan(low) > tolerance * typical)
        if len(open_) == 0:
            break
    return normal
