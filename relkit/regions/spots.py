"""Spots: narrow ranges of one or two inputs, such as a place, in which a region lies.

Unlike a wall, a spot's edge moves as the other inputs get worse. So it is taken where they are so
bad that little of the region's probability lies outside.
"""

import numpy as np

from relkit._types import Floats, Indices
from relkit.regions.edges import Margin, at
from relkit.regions.walls import box_of, bracketed, each_at
from relkit.sampling.boxes import Box

# In standard deviations: a spot reaches at most so far each way, when the others are so much worse.
# One that only adds to a load stands out less, and is gone at the first depth.
_WIDEST, DEEP, SHALLOW = 0.7, 1.7, 0.8
# The inputs that are made worse lie this share as far out as any.
_LEADING = 0.6
# So many points test a spot from so many times its size, and so many from within.
_MOST_AXES, _ON_A_RING, _BEYOND, _ELSEWHERE = 2, 24, 1.6, 4


def spot(margin: Margin, centre: Floats, worse: float) -> Box | None:
    """That of the region with about this likeliest point, if it has one."""
    leading = centre * (np.abs(centre) >= _LEADING * np.abs(centre).max())
    deep = centre + worse * leading / np.linalg.norm(leading)
    if at(margin, deep) > 0:
        return None
    widest = _WIDEST * worse / DEEP
    axes = _narrow(margin, deep, np.flatnonzero((centre != 0) & (leading == 0)), widest)
    if not 0 < len(axes) <= _MOST_AXES:
        return None
    for _ in axes:  # a chord through a rim is short
        both, ends = np.tile(axes, 2), np.append(deep[axes] - widest, deep[axes] + widest)
        box = box_of(both, *bracketed(margin, deep, both, ends))
        deep[axes] = (box.low + box.high) / 2
    return box if _is_upright(margin, deep, box) else None


def _narrow(margin: Margin, u: Floats, axes: Indices, widest: float) -> Indices:
    """Those of these inputs that leave failure on both sides."""
    for side in (1, -1):
        if len(axes):
            places = u[axes] + side * widest * np.sign(u[axes])
            axes = axes[margin(each_at(u, axes, places)) > 0]
    return axes


def _is_upright(margin: Margin, deep: Floats, box: Box) -> bool:
    """A slanted band is as narrow, but it goes on outside the box, or moves with other inputs."""
    middle, half = (box.low + box.high) / 2, (box.high - box.low) / 2
    angles = np.linspace(0, 2 * np.pi, _ON_A_RING if len(half) > 1 else 2, endpoint=False)
    ring = np.tile(deep, (len(angles), 1))
    ring[:, box.axes] = (
        middle + _BEYOND * half * np.cos(angles[:, None] - [0, np.pi / 2])[:, : len(half)]
    )
    z, alpha = np.random.default_rng(0).standard_normal((_ELSEWHERE, len(deep))), deep.copy()
    alpha[box.axes] = 0
    others = deep + z - np.outer(z @ alpha, alpha) / (alpha @ alpha)
    others[:, box.axes] = middle
    return bool(np.all(margin(ring) > 0) and np.all(margin(others) <= 0))
