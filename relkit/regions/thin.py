"""Telling whether a region is thin, and finding the walls, window or spot that make it so."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.regions.edges import Margin, Plane, at
from relkit.regions.following import Follower
from relkit.regions.spots import DEEP, SHALLOW, spot
from relkit.regions.sweeps import window_behind
from relkit.regions.walls import walls
from relkit.sampling.boxes import Box

# A region is thin unless so many samples all fail, so much farther out than its centre.
_TRIALS, _WELL_BEYOND = 2, 2.5


class Found(NamedTuple):
    """Where following ended: a region's likeliest point, and the planes and walls there."""

    centre: Floats | None
    faces: Sequence[Plane] = ()
    box: Box | None = None


def within(follower: Follower, box: Box, u: Floats) -> Found:
    return Found(follower.within(box, u), follower.faces, box)


def enclosed(margin: Margin, follower: Follower, found: Found, inside: Floats | None) -> Found:
    """Found again by a new `follower`, within any box that holds it. `inside` fails."""
    if (centre := found.centre) is None or (found.box and found.box.windows.any()):
        return found
    if window := window_behind(margin, found.faces):
        return within(follower, *window)
    if found.box:
        return found
    if is_thick(margin, centre):
        depths = [] if _fails_beyond(margin, centre, SHALLOW) else [SHALLOW]
    else:
        depths = [DEEP, SHALLOW]
        for u in [centre] if inside is None else [centre, inside]:
            if at(margin, u) <= 0 and (box := walls(margin, u)):
                return within(follower, box, u)
    for depth in depths:
        if box := spot(margin, centre, depth):
            middle = centre.copy()
            middle[box.axes] = (box.low + box.high) / 2
            return Found(middle, (), box)
    return found


def is_thick(margin: Margin, centre: Floats) -> bool:
    return _fails_beyond(margin, centre, _WELL_BEYOND)


def _fails_beyond(margin: Margin, centre: Floats, depth: float) -> bool:
    """Whether a few typical points do, which lie so far beyond the plane through it."""
    alpha = centre / np.linalg.norm(centre)
    z = np.random.default_rng(0).standard_normal((_TRIALS, len(centre)))
    return bool(np.all(margin(centre + z + np.outer(depth - z @ alpha, alpha)) <= 0))
