"""An input that has one window of failure may have more, as a place has several weak spots.

Each may depend on inputs of its own, such as that spot's strength.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats, Indices
from relkit.regions.edges import Margin, Plane, at
from relkit.regions.following import nearest_beyond
from relkit.regions.scouts import EVEN_STEPS
from relkit.regions.walls import box_of, bracketed, each_at
from relkit.sampling.boxes import Box

# So many places meet the windows that have 1% of one input, or 0.3% of several together.
_PLACES, _JOINT_PLACES = 100, 500
# A window that lies so much farther out than a known one adds little, unless it is far larger.
_FARTHER = 1.5
# The known centre's inputs go so many times as far out, and the others this share of its distance.
_DEEP, _OTHERS_OUT = 1.3, 0.8
# A region whose squared distance is so much larger than the known one's has a twentieth of its pf.
_STILL_COUNTS = 6.0
# An input that lies this share as far out as any belongs to the centre.
_LEADING = 0.25
# A window's end is sought so far away, in standard deviations.
_EDGE_STEPS = 0.025 * 2 ** np.arange(6)
# So many inputs, each at most this share as far out as any, are tried for a second window.
_MOST_TRIED, _MINOR = 6, 0.7
# A window is ordinary so near the medians. A face may end one if it has this cosine with an input.
_ORDINARY, _UPRIGHT = 2.0, 0.97


def window_axes(margin: Margin, box: Box, centre: Floats) -> tuple[int, ...]:
    """The inputs along which a region is narrow. A round spot has more of them than walls."""
    own = box.axes[box.windows].tolist()
    minor = np.abs(centre) < _MINOR * np.abs(centre).max()
    rest = np.setdiff1d(np.flatnonzero(minor & (centre != 0)), own)
    if len(own) == 1 and 0 < len(rest) <= _MOST_TRIED:
        deep = np.where(minor | np.isin(np.arange(len(centre)), own), centre, _DEEP * centre)
        for axis in rest.tolist():  # the centre lies on the rim
            inside = each_at(
                deep, np.full(2, axis), deep[axis] + _EDGE_STEPS[2] * np.array([1, -1])
            )
            if any(is_narrow(margin, u, (axis,)) for u in inside[margin(inside) <= 0][:1]):
                return tuple(sorted([*own, axis]))
    return tuple(own)


def window_behind(margin: Margin, faces: Sequence[Plane]) -> tuple[Box, Floats] | None:
    """A corner's face may be one end of a window, such as a sector. That, and a point in it."""
    if len(faces) < 2 or (inside := nearest_beyond(faces, _EDGE_STEPS[0])) is None:
        return None
    upright = [int(np.abs(a).argmax()) for a, _ in faces if np.abs(a).max() > _UPRIGHT]
    # Deeper in, a window without sharp edges is wider. But another window may have ended there.
    tries = [([axis], _DEEP) for axis in upright if abs(inside.u[axis]) < _ORDINARY]
    for some, depth in [*tries, (upright, 1.0)] if upright else ():
        u = depth * inside.u
        u[some] = inside.u[some]
        if at(margin, u) <= 0:
            axes = tuple(sorted({axis for axis in some if is_narrow(margin, u, (axis,))}))
            if axes:
                return (box, u) if (box := window_at(margin, u, axes)) else None
    return None


def is_narrow(margin: Margin, u: Floats, axes: tuple[int, ...]) -> bool:
    """Whether a failing point has safe ones close by on both sides, along each of these inputs."""
    both, sides = np.repeat(np.tile(axes, 2), 2), np.repeat([1, -1], 2 * len(axes))
    steps = sides * np.tile(_EDGE_STEPS[-2:], 2 * len(axes))  # one may land in another window
    return bool((margin(each_at(u, both, u[both] + steps)) > 0).reshape(-1, 2).any(axis=1).all())


def window_at(margin: Margin, u: Floats, axes: tuple[int, ...]) -> Box | None:
    """That of a failing point. Short steps come first, so as not to reach into the next."""
    both, sides, u = np.tile(axes, 2), np.repeat([1, -1], len(axes)), u.copy()
    for _ in axes:  # a chord through a rim is short
        ends = np.full(len(both), np.nan)
        for step in _EDGE_STEPS:
            if len(rows := np.flatnonzero(np.isnan(ends))):
                places = u[both[rows]] + step * sides[rows]
                ends[rows] = np.where(margin(each_at(u, both[rows], places)) > 0, places, np.nan)
        if np.isnan(ends).any():
            return None
        box = box_of(both, *bracketed(margin, u, both, ends))
        u[box.axes] = (box.low + box.high) / 2
    return box


def swept(
    margin: Margin,
    box: Box,
    centre: Floats,
    axes: tuple[int, ...],
    windows: tuple[int, ...],
    is_news: Callable[[Floats], NDArray[np.bool_]],
    number: int,
) -> Floats:
    """Failing points along some `axes` of a box's `windows`, with few inputs far out in each.

    Sweeps with another `number` take other points.
    """
    # An input with a wall goes farther out like any other, unless that is the way to its wall.
    free = np.where(centre[box.axes] > 0, box.high, -box.low) == np.inf
    free &= np.abs(centre[box.axes]) > _LEADING * np.abs(centre).max() / 2
    rng = np.random.default_rng(number)
    held = np.isin(np.arange(len(centre)), [*box.axes[~free], *windows])
    sizes = np.abs(centre) * ~held
    others = ~held & (sizes <= _LEADING * sizes.max())
    places = _places(rng, centre[list(axes)])
    # A likelier place may count although it is stronger, so there the load goes farther out.
    spare = centre @ centre + _STILL_COUNTS - np.square(places).sum(axis=1, keepdims=True)
    depths = np.sqrt(spare.clip(0)) / max(float(np.linalg.norm(sizes)), 1e-9)
    u = np.where(held, centre, depths.clip(_DEEP) * centre * ~others)
    u[:, axes] = places
    far = _OTHERS_OUT * np.linalg.norm(sizes) * others * rng.choice([-1, 1], u.shape)
    u = np.vstack([u + far, u - far]) if len(axes) == 1 and others.any() else u
    u = u[is_news(u)]
    u = u[margin(u) <= 0]
    for _ in range(3 * math.ceil(math.log2(others.sum() + 1))):
        rows = np.flatnonzero(np.count_nonzero(u[:, others], axis=1) > 1)
        _try_without(margin, u, rows, others & (rng.random((len(rows), len(centre))) < 0.5))
    for axis in np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(~held & ~others), 4)]:
        _try_without(margin, u, np.arange(len(u)), np.arange(len(centre)) == axis)
    return u


def _places(rng: "np.random.Generator", known: Floats) -> Floats:
    """Equally likely ones. But beside a window that lies far out, others out there count too."""
    distance = float(np.linalg.norm(known))
    count = _PLACES if len(known) == 1 else _JOINT_PLACES * (1 if distance < _ORDINARY else 2)
    steps = np.append(1 / count, EVEN_STEPS[: len(known) - 1])
    t = (rng.random(len(known)) + np.outer(np.arange(count), steps)) % 1
    if distance < _ORDINARY:
        return special.ndtri(t.clip(1e-9, 1 - 1e-9))
    even = (distance + _FARTHER) * (2 * t - 1)
    return even[np.linalg.norm(even, axis=1) < distance + _FARTHER]


def _try_without(margin: Margin, u: Floats, rows: Indices, inputs: NDArray[np.bool_]) -> None:
    """Put these inputs back to their medians, in those of the rows that then still fail."""
    moved = np.where(inputs, 0, u[rows])
    fails = margin(moved) <= 0
    u[rows[fails]] = moved[fails]
