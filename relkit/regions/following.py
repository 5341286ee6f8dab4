"""From a failing point, however far out, to the likeliest point of its region.

Each step adds a tangent plane and aims at the nearest point beyond the planes so far. That is
HL-RF on a smooth edge, and a cutting-plane method in a corner. It needs no gradient of the model.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.regions.edges import Edge, Margin, Plane, at, bisected, tangent
from relkit.regions.walls import faces_of, walls
from relkit.sampling.boxes import Box
from relkit.sampling.mixtures import point_for

# After the second number, each plane must bring the search nearer to its end.
_MOST_PLANES, _PLANES_TO_GAIN = 14, 2
_WALKERS, _STEPS, _SHRINKINGS = 10, 16, 10
# In squared distance from the origin, of which 1 is a factor of 1.6 in density: near enough for a
# centre of sampling.
_SETTLED = 1.0
# A plane is borne out if failure begins within this distance of it.
BORNE_OUT = 0.04
_OUTWARDS, _DEEPER = (1.06, 1.25, 1.6), 1.3
# Modes that tie are set up to so far apart, well beyond the step of a slope.
_OFF_THE_RIDGE = 0.4
_ACROSS_A_BAND = np.linspace(0.65, 1.35, 24)
# With fewer inputs, no region bulges by so many standard deviations without splitting in two.
_MANY_INPUTS, _BULGE, _LINES = 8, 0.5, 5


class Nearest(NamedTuple):
    """The point beyond some planes that is nearest to the origin, as a sum of their normals."""

    u: Floats
    multipliers: Floats


def nearest_beyond(planes: Sequence[Plane], further: float = 0.0) -> Nearest | None:
    """None if no point lies beyond them all (Lawson and Hanson's least distance programming)."""
    normals = np.array([plane.alpha for plane in planes])
    betas = np.array([plane.beta for plane in planes]) + further
    if len(planes) == 1:
        return Nearest(betas.clip(0) @ normals, betas.clip(0))
    from scipy.optimize import nnls

    wanted = np.append(np.zeros(normals.shape[1]), 1.0)
    weights = nnls(np.vstack([normals.T, betas]), wanted, maxiter=100 * len(planes))[0]
    slack = 1 - betas @ weights  # 1 / (1 + |u|**2)
    return Nearest(weights / slack @ normals, weights / slack) if slack > 1e-6 else None


class Follower:
    """One search. The origin must be safe.

    It gives up on a region that is sure to lie beyond the squared distance `horizon`, and on
    coming to a point that is `known`.
    """

    def __init__(self, margin: Margin, horizon: float, known: Callable[[Floats], bool]) -> None:
        self._margin, self._horizon, self._known = margin, horizon, known
        self._planes: list[Plane] = []
        self._best: Floats | None = None
        self._depth = 0.0
        self._deep: tuple[Floats, float] | None = None  # the failing point that it began with
        self._likely: Indices | None = None
        self.box: Box | None = None  # the region's walls, if they were in the way

    @property
    def target(self) -> Nearest | None:
        """Where the planes so far point."""
        return nearest_beyond(self._planes) if self._planes else None

    @property
    def faces(self) -> list[Plane]:
        """The planes that meet where the search ended."""
        target = self.target
        return (
            []
            if target is None
            else [p for p, pull in zip(self._planes, target.multipliers, strict=True) if pull > 0]
        )

    def from_point(self, u: Floats, depth: float) -> Floats | None:
        """The centre of the region of a failing point, whose margin is `depth`."""
        self._deep = u, depth
        return self._from_edge(self._from_origin(u, depth))

    def from_planes(self, planes: Sequence[Plane]) -> Floats | None:
        """The centre of the region that these planes foretell, if there is one."""
        self._likely = np.flatnonzero(np.any([plane.alpha for plane in planes], axis=0))
        if (aim := nearest_beyond(planes, BORNE_OUT)) is None or not aim.u.any():
            return None
        # The slope at the origin can make a heavy tail look far more distant than it is.
        u = aim.u * min(1.0, math.sqrt(2 * self._horizon / (aim.u @ aim.u)))
        edge = self._towards(u)
        if edge is not None and len(planes) > 1:
            # Like modes tie there, and the slope on their ridge is that of no face.
            uneven = np.linspace(0, _OFF_THE_RIDGE, len(planes)) @ [p.alpha for p in planes]
            if (depth := at(self._margin, u := _OUTWARDS[0] * edge.inside + uneven)) <= 0:
                edge = self._from_origin(u, depth)
        return self._best if edge is None else self._from_edge(edge)

    def _from_origin(self, u: Floats, depth: float) -> Edge:
        return bisected(self._margin, np.zeros(len(u)), u, depth, 9)

    def _from_edge(self, edge: Edge | None) -> Floats | None:
        """Planes can only close in on a convex region. For any other, it ends in a walk."""
        farthest = 0.0
        for number in range(_MOST_PLANES):
            if edge is None:
                return self._best
            deep = self._deep if number == 1 and self.box is None else None
            if deep and (box := walls(self._margin, deep[0])):
                return self.within(box, deep[0])
            self._note(edge.inside, edge.depth)
            best = self._best
            assert best is not None
            if self._known(best):
                return best
            if (plane := tangent(self._margin, edge, self._likely)) is None:
                break
            self._likely = np.flatnonzero(plane.alpha)
            # A plane that cuts off a failing point is no bound on this region.
            self._planes = [p for p in self._planes if p.alpha @ best > p.beta - BORNE_OUT]
            self._planes.append(plane)
            target, aim = nearest_beyond(self._planes), nearest_beyond(self._planes, BORNE_OUT)
            aim = aim or nearest_beyond(self._planes, BORNE_OUT / 5)  # between a band's sides
            if target is None or aim is None:
                break
            square = float(target.u @ target.u)
            if best @ best - square < _SETTLED:
                return best
            if (
                number >= _PLANES_TO_GAIN
                and square < farthest + _SETTLED / 10
                and best @ best > 2 * square
            ):
                break
            farthest, edge = max(farthest, square), self._towards(aim.u)
            if edge is not None and len(self._planes) > 1 and square > self._horizon:
                return target.u
        assert self._best is not None
        self._planes = []
        return walked(self._margin, shrunk(self._margin, self._best))

    def within(self, box: Box, u: Floats) -> Floats | None:
        """From a failing point, with the walls as planes and each windowed input held in place."""
        self.box = box
        margin, held = self._margin, np.isin(np.arange(len(u)), box.axes[box.windows])
        middle = box.around(0 * u).place(np.zeros((1, len(u))))[0]
        place = middle if at(margin, np.where(held, middle, u)) <= 0 else u
        self._margin = lambda v: margin(np.where(held, place, v))
        self._known, self._planes, self._best = lambda _: False, faces_of(box, len(u)), None
        free = np.where(held, 0, u)
        self._deep = free, at(self._margin, free)
        self._note(*self._deep)
        aim = nearest_beyond(self._planes, BORNE_OUT) if self._planes else None
        start = 0 * u if aim is None else aim.u
        if at(self._margin, start) <= 0:
            return np.where(held, place, start)
        centre = self._from_edge(bisected(self._margin, start, *self._deep, 9))
        return None if centre is None else np.where(held, place, centre)

    def _note(self, u: Floats, depth: float) -> None:
        if self._best is None or u @ u < self._best @ self._best:
            self._best, self._depth = u, depth

    def _towards(self, aim: Floats) -> Edge | None:
        """The edge to linearise next. None if it lies at `aim`, or if no failure is known."""
        margin, distance = self._margin, float(np.linalg.norm(aim))
        if (depth := at(margin, aim)) <= 0:
            self._note(aim, depth)
            short = aim * max(0.0, 1 - 2 * BORNE_OUT / max(distance, 1e-9))
            if (depth := at(margin, short)) > 0:
                return None
            self._planes = []
            return self._from_origin(short, depth)
        for factor in _OUTWARDS:
            if self._best is not None and factor * distance > np.linalg.norm(self._best):
                break
            if (depth := at(margin, factor * aim)) <= 0:
                return bisected(margin, aim, factor * aim, depth, 4 if factor < 1.1 else 7)
        return None if self._best is None else self._from_within(aim, self._best)

    def _from_within(self, aim: Floats, best: Floats) -> Edge:
        """The way to a point on the edge would run along one face, and meet the next at a ridge."""
        if (depth := at(self._margin, u := _DEEPER * best)) <= 0:
            return bisected(self._margin, aim, u, depth, 11)
        # The region has a far side, so the aim may have missed it by a little.
        depths = self._margin(ray := np.outer(_ACROSS_A_BAND, aim))
        if depths[i := depths.argmin()] <= 0 and ray[i] @ ray[i] < best @ best:
            self._planes = []
            return self._from_origin(ray[i], depths[i])
        return bisected(self._margin, aim, *(self._deep or (best, self._depth)), 11)


def shrunk(margin: Margin, u: Floats) -> Floats:
    """A likelier failing point, by drawing some inputs at a time towards their medians."""
    rng = np.random.default_rng(0)
    for _ in range(_SHRINKINGS):
        odds = rng.choice([1, 2, 8], (_WALKERS, 1)) * u**2 / (u @ u or 1)
        moving = rng.random((_WALKERS, len(u))) < odds * max(1, len(u) / 10)
        moved = u * np.where(moving, rng.choice([0, 0.5, 0.8], (_WALKERS, 1)), 1)
        found = np.vstack([u, moved[margin(moved) <= 0]])
        u = found[np.square(found).sum(axis=1).argmin()]
    return u


def walked(margin: Margin, start: Floats) -> Floats:
    """A point near the mean of a region, by Markov chains that stay within it.

    A step redraws some inputs in part or in full, so that one in a narrow window can stay there.
    """
    rng, u = np.random.default_rng(0), np.tile(start, (_WALKERS, 1))
    states = []
    for _ in range(_STEPS):
        moving = rng.random(u.shape) < rng.choice([0.2, 0.5, 1.0], (_WALKERS, 1))
        spread = moving * rng.choice([0.3, 0.6, 1.0], (_WALKERS, 1))
        moved = np.sqrt(1 - spread**2) * u + spread * rng.standard_normal(u.shape)
        states.append(u := np.where(margin(moved)[:, None] <= 0, moved, u))
    # The likelier half of the chains have arrived.
    late = np.array(states[_STEPS // 2 :])
    mean = late[:, np.square(u).sum(axis=1).argsort()[: _WALKERS // 2]].mean(axis=(0, 1))
    return point_for(mean)


def drawn_in(margin: Margin, centre: Floats) -> Floats:
    """A region that bends towards the origin along many inputs begins far nearer than its centre.

    So find where most of a few typical lines, parallel to the centre's, come to fail.
    """
    if len(centre) < _MANY_INPUTS or (far := float(np.linalg.norm(centre))) < 2 * _BULGE:
        return centre
    alpha, z = centre / far, np.random.default_rng(0).standard_normal((_LINES, len(centre)))
    across = z - np.outer(z @ alpha, alpha)

    def most_fail(t: float) -> bool:
        most, u = _LINES // 2 + 1, across + t * alpha
        failed = int(np.count_nonzero(margin(u[:most]) <= 0))
        if 0 < failed < most:  # else the rest cannot change the vote
            failed += int(np.count_nonzero(margin(u[most:]) <= 0))
        return failed >= most

    near, far = 0.0, far - _BULGE
    if not most_fail(far):
        return centre
    for _ in range(5):
        middle = (near + far) / 2
        near, far = (near, middle) if most_fail(middle) else (middle, far)
    return far * alpha
