"""Failure regions that the inputs' own map makes, as heavy tails, copulas and conditional laws can.

A plane in physical space may have several design points. Finding those takes no model call.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats
from relkit.inputs.space import Space
from relkit.regions.cut_sets import CutSet, Region
from relkit.regions.searches import SLACK, Searches

# So many points are tried on a plane, or fewer if they would take so many numbers.
_POINTS, _NUMBERS = 20_000, 2**21
# So many of a mode's design points lend their planes, and each may start so many searches. A system
# is given up after so many modes that have but one.
_PLANES, _SEARCHES, _PATIENCE = 3, 6, 24
# The nearest so many failures are tested for a safe gap before the known ones, at these places.
_TESTED, _ON_THE_WAY = 300, np.linspace(0.1, 0.9, 9)
# A failure within this multiple of a design point's distance, and clear of its plane, at least
# doubles pf.
_AS_NEAR = 1.02
# Points so near to the start of a search would lead to the same end.
_APART = 1.0
# With so many inputs, wide samples are tried too. The reach is so many of their deviations.
# So many of them lend their slopes.
_FEW, _SPREADS, _SLOPES = 3, (1.6, 2.4), 8
# A line that fails so much sooner than the design point's weighs several times as much.
_SOONER = 0.4
_STEP, _RIDGE = 1e-4, 1e-10

Margin = Callable[[Floats], Floats]


def follow_folds(found: Searches) -> None:
    space = found.run.space
    if len(space.bending) == 0 or space.dim == 1 or (reach := found.reach()) is None:
        return
    single = [(r, cut) for cut in found.cuts if len(cut.surface.modes) < 2 for r in cut.regions]
    single.sort(key=lambda pair: pair[0].planes[0].beta)
    tried: Counter[CutSet] = Counter()
    barren = 0
    for region, cut in single:
        tried[cut] += 1
        if region.planes[0].beta > 0 and tried[cut] <= _PLANES and barren < _PATIENCE:
            known = len(cut.regions)
            margin = _physical_plane(space, region)
            points = np.vstack(
                [_along_axes(space, region.u, reach), _along_sums(space, region, margin, reach)]
            )
            lengths = np.linalg.norm(points, axis=1)
            points = points[np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths < reach)]]
            _follow(found, cut, margin, points[margin(points) <= 0])
            barren += len(cut.regions) == known == 1


def rare_origins(space: Space, region: Region, direction: Floats) -> tuple[Floats, Floats]:
    """Of lines that the physical plane meets far sooner than most, and the share that each stands
    for. The model itself may bend otherwise, so they are only candidates."""
    count, beta = _count(space), region.planes[0].beta
    if len(space.bending) == 0 or beta < _SOONER:
        return np.empty((0, space.dim)), np.empty(0)
    margin = _physical_plane(space, region)
    z = np.random.default_rng(0).standard_normal((count, space.dim))
    z -= (z @ direction)[:, None] * direction
    z = z[margin(z + (beta - _SOONER) * direction) <= 0]
    t = np.full(len(z), beta - _SOONER)
    for step in beta / 2.0 ** np.arange(1, 10) if len(z) else ():
        t -= step * (margin(z + (t - step)[:, None] * direction) <= 0)
    ranks = 2 ** np.arange(len(z).bit_length())
    return z[np.argsort(t, kind="stable")[ranks - 1]], np.maximum(ranks / 2**0.5, 2**0.5) / count


def _physical_plane(space: Space, region: Region) -> Margin:
    """The margin of a model that is linear in x, and agrees with this one at its design point."""
    steps, centre = _STEP * np.eye(space.dim), space.nearly_physical(region.u[None])[0]
    rates = space.nearly_physical(region.u + steps) - space.nearly_physical(region.u - steps)
    sizes = np.linalg.norm(rates, axis=0)
    sizes[sizes == 0] = np.inf
    rates /= sizes
    mix = np.linalg.solve(rates @ rates.T + _RIDGE * np.eye(space.dim), region.slope)
    slope = 2 * _STEP * (mix @ rates) / sizes

    def margin(u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (space.nearly_physical(np.ascontiguousarray(u)) - centre) @ slope + region.margin

    return margin


def _count(space: Space) -> int:
    return min(_POINTS, _NUMBERS // space.width + 1)


def _along_axes(space: Space, u: Floats, reach: float) -> Floats:
    """On the way to `u` but for up to three inputs that bend, which are anywhere."""
    rng, count = np.random.default_rng(0), _count(space)
    points, rows = rng.uniform(0, 1.2, (count, 1)) * u, np.arange(count)
    odds = 1 / len(space.bending) + u[space.bending] ** 2 / (u @ u)
    for share in (1, 2 / 3, 1 / 3):
        axes = rng.choice(space.bending, round(share * count), p=odds / odds.sum())
        points[rows[: len(axes)], axes] = rng.uniform(-reach, reach, len(axes))
    return points


def _along_sums(space: Space, region: Region, margin: Margin, reach: float) -> Floats:
    """Likewise for many inputs that act together. Wide samples fail however many those are, and
    their mean and their slopes tell the directions."""
    rng, count, alpha = np.random.default_rng(1), _count(space) // 2, region.planes[0].alpha
    wide = rng.standard_normal((count, space.dim)) * reach / rng.choice(_SPREADS, (count, 1))
    wide = wide[~region.explains(wide, SLACK)]
    if space.dim < _FEW or len(wide := wide[margin(wide) <= 0]) == 0:
        return wide[:0]
    steps = _STEP * np.eye(space.dim)
    some = wide[: min(_SLOPES, count // space.dim + 1)]
    directions = np.array([wide.mean(axis=0), *(margin(u[None]) - margin(u + steps) for u in some)])
    directions -= (directions @ alpha)[:, None] * alpha
    with np.errstate(all="ignore"):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    across = rng.choice(np.nan_to_num(directions), count) * rng.uniform(-reach, reach, (count, 1))
    return across + rng.uniform(0, 1.2, (count, 1)) * region.u


def _follow(found: Searches, cut: CutSet, margin: Margin, failures: Floats) -> None:
    for _ in range(_SEARCHES):
        for region in (region for each in found.cuts for region in each.regions):
            failures = failures[~region.explains(failures, SLACK)]
        if len(tested := failures[:_TESTED]) == 0:
            return
        known = [region.u for region in cut.regions]
        near = np.linalg.norm(tested, axis=1) < _AS_NEAR * np.linalg.norm(known, axis=1).min()
        news = near | np.all([_parted(margin, tested, u) for u in known], axis=0)
        if not news.any():
            failures = failures[_TESTED:]
            continue
        start = tested[row := news.argmax()]
        cut.widen()
        cut.extend([start])
        if near[row] and not found.explained(start):
            found.explain(start[None], must_count=True)
        failures = failures[np.linalg.norm(failures - start, axis=1) > _APART]


def _parted(margin: Margin, points: Floats, u: Floats) -> NDArray[np.bool_]:
    """Whether the arc from each point towards `u` passes through safety."""
    lengths = np.linalg.norm(points, axis=1)[:, None, None]
    arcs = points[:, None] / lengths * _ON_THE_WAY[::-1, None]
    arcs += u / np.linalg.norm(u) * _ON_THE_WAY[:, None]
    arcs /= np.linalg.norm(arcs, axis=2, keepdims=True).clip(1e-300)
    arcs *= np.maximum(lengths, _AS_NEAR * np.linalg.norm(u))
    return np.asarray((margin(arcs.reshape(-1, len(u))).reshape(len(points), -1) > 0).any(axis=1))
