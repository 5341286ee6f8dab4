"""The modes of a declared system, each by itself."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from relkit._types import Floats
from relkit.regions.edges import Plane, bisected
from relkit.regions.following import BORNE_OUT, nearest_beyond
from relkit.running.run import Run
from relkit.sampling.source import Source

# So long a step sees through rounded output, and a first plane need not be exact.
_STEP = 0.1
_PLACES = np.linspace(-6, 9, 6)
# So many samples hold a case that has a share of 1%. So many cut sets are followed from there.
_CASES, _WORST, _CASE_STEP, _ALONE = 300, 4, 0.01, 3
_DOWNHILL = np.array([0, 0.5, 1, 2, 3, 4, 5.5, 7])
_SPREAD_SAMPLES = 60
# Modes' planes are taken again so often, and no farther out than this.
_JOINT_STEPS, _FARTHEST = 6, 12.0
# Margins whose scatter differs by less than this lead a method to all modes as they are.
_ALIKE = 3.0


def planes_at_origin(margins: Callable[[Floats], Floats], dim: int) -> Iterator[Plane | None]:
    """Each mode's tangent plane from one Jacobian, or None if it shows no slope."""
    return _planes_at(margins, np.zeros(dim))


def _planes_at(margins: Callable[[Floats], Floats], u: Floats) -> Iterator[Plane | None]:
    table = margins(np.vstack([u, u + _STEP * np.eye(len(u))]))
    with np.errstate(all="ignore"):
        falls = (table[0] - table[1:]).T / _STEP
        for value, fall, size in zip(table[0], falls, np.linalg.norm(falls, axis=1), strict=True):
            beta = float((value + fall @ u) / size)
            yield Plane(fall / size, beta) if 0 < size < np.inf else None


def joint_planes(
    margins: Callable[[Floats], Floats], cut: tuple[int, ...], planes: list[Plane]
) -> list[Plane] | None:
    """Taken again where they meet, until all these modes fail there. The region may be so narrow
    that their joint margin leads nowhere."""
    for _ in range(_JOINT_STEPS):
        if (aim := nearest_beyond(planes, BORNE_OUT)) is None or aim.u @ aim.u > _FARTHEST**2:
            break
        if margins(aim.u[None])[0, cut].max() <= 0:
            return planes
        found = list(_planes_at(margins, aim.u))
        if not (planes := [plane for mode in cut if (plane := found[mode])]):
            break
    return None


def located(
    margins: Callable[[Floats], Floats], planes: list[Plane | None], modes: list[int]
) -> list[Plane | None]:
    """With these modes' planes moved to where their margins are really zero, if that is near."""
    planes = planes.copy()
    for mode in modes:
        if (plane := planes[mode]) is None:
            continue
        fails = margins(np.outer(_PLACES, plane.alpha))[:, mode] <= 0
        if len(crossings := np.flatnonzero(fails[1:] & ~fails[:-1])):
            i = crossings[np.abs(_PLACES[crossings] - plane.beta).argmin()]
            outside, inside = np.outer(_PLACES[i : i + 2], plane.alpha)
            own = functools.partial(lambda j, u: margins(u)[:, j], mode)
            edge = bisected(own, outside, inside, 0.0, 6)
            planes[mode] = Plane(plane.alpha, float(plane.alpha @ edge.inside))
    return planes


def from_worst_cases(
    margins: Callable[[Floats], Floats],
    cuts: list[tuple[int, ...]],
    source: Source,
    count: int = _CASES,
) -> Iterator[Floats]:
    """Failing points for cut sets that look harmless from the origin, as one of a load case does.

    Each is sought down its slope from the worst of some ordinary samples.
    """
    table = margins(u := source.normals(count))
    values = np.array([table[:, cut].max(axis=1) for cut in cuts]).clip(-1e150, 1e150)
    lowest, usual = values.min(axis=1), np.median(values, axis=1)
    varying = np.flatnonzero(lowest < usual)
    for k in varying[np.argsort(lowest[varying] / np.abs(usual[varying]).clip(1e-150))][:_WORST]:
        cut, start = cuts[k], u[values[k].argmin()]
        # So short a step seldom leaves the case, and one that does shows as a rise.
        table = margins(start + _CASE_STEP * np.vstack([np.eye(len(start)), -np.eye(len(start))]))
        ahead, behind = np.split(lowest[k] - table[:, cut].max(axis=1).clip(-1e150, 1e150), 2)
        fall = np.where(np.abs(ahead + behind) < np.abs(ahead - behind) / 2, ahead, 0.0)
        # The steepest input may be the one that makes the case, so others go alone too.
        alone = np.eye(len(fall))[np.argsort(-np.abs(fall), kind="stable")[:_ALONE]] * fall
        for direction in filter(np.any, [fall, *alone]):
            path = start + np.outer(_DOWNHILL, direction / np.linalg.norm(direction))
            yield from path[margins(path)[:, cut].max(axis=1) <= 0][:1]


def better_scales(run: Run) -> Floats | None:
    """The scatter of each mode's margin, if the modes differ much in it as they are scaled."""
    tree = run.gate.tree() if run.affords(10 * _SPREAD_SAMPLES) else None
    if tree is None or len(given := tree.modes()) < 2:
        return None
    table = run.gate.probe_modes(Source(run, "spreads").normals(_SPREAD_SAMPLES))
    scales = np.array([_spread(column[np.isfinite(column)]) for column in table.T])
    as_given = [scales[column] / scale for column, (_, scale) in given.items()]
    return scales if max(as_given) > _ALIKE * min(as_given) else None


def _spread(margins: Floats) -> float:
    """A margin that does not vary is put so far from failure that it hides no other."""
    if len(margins) == 0:
        return 1.0
    low, middle, high = np.percentile(margins, [16, 50, 84])
    return float(high - low) / 2 or abs(float(middle)) / 10 or 1.0
