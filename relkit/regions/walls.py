"""Walls: limits on single inputs that bound a region whatever the other inputs do.

A load case, a sector or a switch makes them. Samples that ignore them seldom meet the region.
"""

import math

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.regions.edges import Margin, Plane, at
from relkit.sampling.boxes import Box

# In standard deviations: how far an input is moved to see if it meets a limit, and how near to
# its first place a wall must be found again from elsewhere.
STRIDE, _SAME_PLACE = 1.5, 0.02
# These place a wall within a tenth of a window that has a probability of 1%.
_BISECTIONS = 10
_DEEPER, _JITTER, _PLACES_IN_A_WINDOW = 1.3, 0.7, (0.15, 0.85)
# More limits than this are those of a slanted edge close by.
MOST_WALLS, _GROUPED_FROM = 16, 24


def walls(margin: Margin, u: Floats) -> Box | None:
    """Those of a failing point's region, if it has any."""
    if at(margin, _DEEPER * u) <= 0:
        u = _DEEPER * u
    sides = np.where(u < 0, -1.0, 1.0)
    inward = np.where(np.abs(u) > STRIDE, 0, u - STRIDE * sides)
    axes = _limited(margin, u, inward)
    if len(axes) == 0:
        return None
    outward = u + STRIDE * sides
    windows = margin(each_at(u, axes, outward[axes])) > 0
    # With all the others well clear of their limits, those of a slanted edge are gone.
    if at(margin, clear := _all_at(u, axes[~windows], outward)) <= 0:
        u, kept = clear, margin(each_at(clear, axes, inward[axes])) > 0
        axes, windows = axes[kept], windows[kept]
    if not 0 < len(axes) <= MOST_WALLS:
        return None
    # From here on, an entry for each limit.
    axes, ends = np.append(axes, axes[windows]), np.append(inward[axes], outward[axes[windows]])
    inside, outside = bracketed(margin, u, axes, ends)
    firm = _stay_put(margin, u, axes, inside, outside)
    return box_of(axes[firm], inside[firm], outside[firm]) if firm.any() else None


def faces_of(box: Box, dim: int) -> list[Plane]:
    """Its walls, but for those of windows."""
    units, found = np.eye(dim)[box.axes], []
    for unit, low, high in zip(units, box.low.tolist(), box.high.tolist(), strict=True):
        if math.isinf(low) or math.isinf(high):
            found.append(Plane(unit, low) if math.isinf(high) else Plane(-unit, -high))
    return found


def each_at(u: Floats, axes: Indices, places: Floats) -> Floats:
    points = np.tile(u, (len(axes), 1))
    points[np.arange(len(axes)), axes] = places
    return points


def _all_at(u: Floats, axes: Indices, other: Floats) -> Floats:
    return np.where(np.isin(np.arange(len(u)), axes), other, u)


def _limited(margin: Margin, u: Floats, inward: Floats) -> Indices:
    """The inputs that leave failure when each by itself goes `inward`."""
    axes = np.arange(len(u))
    if len(u) >= _GROUPED_FROM:
        groups = np.array_split(axes, math.isqrt(2 * len(u)))
        safe = margin(np.array([_all_at(u, group, inward) for group in groups])) > 0
        axes = axes[np.repeat(safe, [len(group) for group in groups])]
    return axes[margin(each_at(u, axes, inward[axes])) > 0]


def bracketed(margin: Margin, u: Floats, axes: Indices, outside: Floats) -> tuple[Floats, Floats]:
    inside = u[axes]
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        fails = margin(each_at(u, axes, middle)) <= 0
        inside, outside = np.where(fails, middle, inside), np.where(fails, outside, middle)
    return inside, outside


def _stay_put(
    margin: Margin, u: Floats, axes: Indices, inside: Floats, outside: Floats
) -> NDArray[np.bool_]:
    """Whether each limit is the same from other failing points, where all inputs have moved."""
    away, firm, limits = (
        np.sign(inside - outside),
        np.ones(len(axes), bool),
        box_of(axes, inside, outside),
    )
    windows, rng = limits.axes[limits.windows], np.random.default_rng(0)
    low, high = limits.low[limits.windows], limits.high[limits.windows]
    for place in _PLACES_IN_A_WINDOW:
        jitter = _JITTER * rng.standard_normal(len(u))
        others = np.array([place * u + jitter, u + jitter, u - jitter])
        others[:, axes] = u[axes] + away * np.abs(jitter[axes])
        others[:, windows] = low + place * (high - low)
        if len(others := others[margin(others) <= 0]) == 0:
            return np.zeros(len(axes), bool)
        for places, fails in ((inside, True), (outside - _SAME_PLACE * away, False)):
            firm[firm] = (margin(each_at(others[0], axes[firm], places[firm])) <= 0) == fails
    return firm


def box_of(axes: Indices, inside: Floats, outside: Floats) -> Box:
    own, rows = np.unique(axes, return_inverse=True)
    limits = np.tile([[-np.inf], [np.inf]], len(own))
    limits[(outside > inside).astype(np.intp), rows] = outside
    return Box(own, *limits)
