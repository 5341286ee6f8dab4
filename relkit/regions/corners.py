"""The joint design point of modes in parallel: min |u| subject to all their margins <= 0."""

from typing import NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.regions.design_points import (
    FARTHEST,
    FLAT,
    ITERATIONS,
    LONGEST_STEP,
    Failed,
    tolerances,
)
from relkit.regions.edges import Plane
from relkit.regions.following import nearest_beyond
from relkit.regions.surface import Surface

# A mode that has failed so many standard deviations before the corner takes nothing from it.
_SLACK_THAT_COUNTS, _PLACES_BACK = 6.0, 13
_HALVINGS = 14


class Corner(NamedTuple):
    """`pulls` are the modes' Lagrange multipliers: ``u = -slopes @ pulls``."""

    u: Floats
    planes: list[Plane]
    pulls: Floats
    margins: Floats
    slopes: Floats


def joint_point(surface: Surface, start: Floats) -> Corner:
    """Each step aims at the nearest point beyond the tangent planes, with a line search.

    `surface` gives a column for each mode.
    """
    u, margins = start, surface.margins_if_defined(start[None])[0]
    off_surface, off_normal = tolerances(surface)
    for _ in range(ITERATIONS):
        slopes = surface.slope(u, margins)
        if not np.isfinite(slopes).all():
            raise Failed("the model is undefined or infinite around a point of the search")
        sizes = np.linalg.norm(slopes, axis=0)
        if np.any((sizes == 0) & (margins > 0)) or not sizes.any():
            raise Failed(FLAT)
        sloping, sizes = np.flatnonzero(sizes).tolist(), np.where(sizes > 0, sizes, np.inf)
        planes = [_plane(u, margins[j], slopes[:, j]) for j in sloping]
        if (aim := nearest_beyond(planes)) is None or np.linalg.norm(u) > FARTHEST:
            raise Failed("its modes do not fail together at any probability that counts")
        if np.linalg.norm(aim.u - u) < off_normal and (margins / sizes).max() < 10 * off_surface:
            pulls = np.zeros(len(margins))
            pulls[sloping] = aim.multipliers / sizes[sloping]
            planes = [_at_its_edge(surface, j, u, margins[j], slopes[:, j]) for j in sloping]
            return Corner(u, planes, pulls, margins, slopes)
        penalty = 2 * max(aim.multipliers.max(), float(np.linalg.norm(u)), 1.0)
        u, margins = _step(surface, u, margins, aim.u - u, penalty / sizes)
    raise Failed(f"it did not settle in {ITERATIONS} iterations")


def _plane(u: Floats, margin: float, slope: Floats) -> Plane:
    size = np.linalg.norm(slope)
    return Plane(-slope / size, float((margin - slope @ u) / size))


def _step(
    surface: Surface, u: Floats, margins: Floats, step: Floats, penalties: Floats
) -> tuple[Floats, Floats]:
    lacking = penalties @ margins.clip(0)
    merit, descent = u @ u / 2 + lacking, u @ step - lacking
    length = min(1.0, LONGEST_STEP / max(float(np.linalg.norm(step)), 1e-300))
    for _ in range(_HALVINGS):
        trial = u + length * step
        margins = surface.margins_if_defined(trial[None])[0]
        if trial @ trial / 2 + penalties @ margins.clip(0) <= merit + 0.1 * length * descent:
            return trial, margins
        length /= 2
    raise Failed("no step improved on its last point; the model may never fail, or not be smooth")


def _at_its_edge(surface: Surface, mode: int, u: Floats, margin: float, slope: Floats) -> Plane:
    """A mode that failed before the corner has its plane where its margin is really zero."""
    plane, size = _plane(u, margin, slope), float(np.linalg.norm(slope))
    if -margin < 0.01 * size:
        return plane
    near, far = 0.0, _SLACK_THAT_COUNTS
    if not surface.probe((u - far * plane.alpha)[None])[0, mode] > 0:
        # It may be undefined, or fail again, so far back. Or it never ends, as at a bound.
        backs = np.sort(
            np.append(np.linspace(0, far, _PLACES_BACK)[1:], min(far, -2 * margin / size))
        )
        values = surface.probe(u - np.outer(backs, plane.alpha))[:, mode]
        if np.all(values <= 0):
            return Plane(plane.alpha, float(plane.alpha @ u - far))
        far = float(backs[np.argmin(values <= 0)])
    from scipy.optimize import brentq

    def along(back: float) -> float:
        value = surface.probe((u - back * plane.alpha)[None])[0, mode] if back else margin
        return float(np.nan_to_num(value, nan=1.0))

    back = brentq(along, near, far, xtol=1e-3, disp=False)
    return Plane(plane.alpha, float(plane.alpha @ u - back))
