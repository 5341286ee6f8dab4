"""Climbing a narrow peak of a load, which is a dip of the margin, and following its ridge."""

from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.regions.edges import Margin
from relkit.sampling.ridges import Ridge

# A line is tried at these places, in standard deviations. All but so many show its trend.
_GRID, _IN_THE_DIP = np.linspace(-1, 1, 13), 5
# A dip is so many times as deep as those scatter about their trend.
_CLEAR = 6.0
# The top is reached once its neighbours are within this share of its depth.
_LEVEL, _MOST_HALVINGS = 0.03, 14
# Half widths are sought between these, by so many halvings of their logarithm.
_NARROWEST, _WIDEST, _WIDTH_HALVINGS = 1e-5, 1.0, 6
# Fourth differences with this step tell which input a dip belongs to.
_STEP, _FOURTH = 0.15, np.array([1, -4, -4, 1])
# A second input limits the peak if that loses half its depth within so many half widths.
_LIMITED = 2.5
# Slopes are taken over this share of a half width across a ridge, and this far along it.
_ACROSS, _ALONG = 0.02, 0.05
# The two flanks' slopes add up to about 1.4 depths a half width. Beyond these, they are steps.
_FLANK = 0.1, 20.0
# Following ends with a step this short. A peak that changes its width by this factor is another.
_MOST_STEPS, _SETTLED, _SAME_WIDTH = 10, 0.25, 5.0
# A slope near the medians understates a heavy tail, so steps end at so many times the horizon.
_FARTHEST = 1.5
# Whatever the slopes say, the crest must fail at one of these multiples of where following ends.
_BEYOND = 1.0, 1.1, 1.3
# A ridge is sampled over these shares of its half width, at least and at most.
_SAMPLED = 0.3, 1.5
# So many pairs of ordinary points show how far a curved crest strays from its tangent.
_PAIRS = 2


class Crest(NamedTuple):
    """The top of a dip on a line: its margin, how far below the trend that is, and how wide."""

    u: Floats
    margin: float
    depth: float
    width: float


def crest_on(margin: Margin, u: Floats, way: Floats) -> Crest | None:
    """That of the line from `u` along `way`, if it has one nearby."""
    values, kept = margin(u + np.outer(_GRID, way)), np.arange(len(_GRID))
    if not np.isfinite(values).all():
        return None
    for number in range(_IN_THE_DIP + 1):
        trend = np.polyfit(_GRID[kept], values[kept], 2)
        below = np.polyval(trend, _GRID) - values
        kept = np.delete(kept, below[kept].argmax()) if number < _IN_THE_DIP else kept
    place, depth, step = _GRID[below.argmax()], below.max(), _GRID[1] - _GRID[0]
    if not depth > _CLEAR * below[kept].std() + 1e-9 * np.abs(values).max():
        return None

    def depths(places: Floats) -> Floats:
        found = np.polyval(trend, places) - margin(u + np.outer(places, way))
        return np.where(np.isfinite(found), found, 0.0)

    for _ in range(_MOST_HALVINGS):
        found = depths(places := place + (step := step / 2) * np.array([-1, 1]))
        level = np.ptp(np.append(found, depth)) < _LEVEL * depth
        if found.max() > depth:
            place, depth = places[found.argmax()], found.max()
        if level:
            break
    low, high = np.full(2, max(step, _NARROWEST)), np.full(2, _WIDEST)
    for _ in range(_WIDTH_HALVINGS):
        middle = np.sqrt(low * high)
        within = depths(place + middle * [-1, 1]) > depth / 2
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    sides = np.sqrt(low * high)
    value = float(np.polyval(trend, place) - depth)
    if np.ptp(np.append(depths(place + np.array([np.diff(sides)[0] / 2])), depth)) < _LEVEL * depth:
        place += np.diff(sides)[0] / 2  # the middle of a flat top
    return Crest(u + place * way, value, float(depth), float(sides.mean()))


def sharpest(margin: Margin, u: Floats, ways: Floats, among: Indices) -> int:
    """Along which of these ways the margin is least like a cubic, found by halving them."""
    here = margin(u[None])[0]
    while len(among) > 1:
        halves = np.array_split(among, 2)
        lines = [np.outer([-2, -1, 1, 2], _STEP * ways[half].sum(axis=0)) for half in halves]
        with np.errstate(all="ignore"):
            bends = margin(u + np.vstack(lines)).reshape(2, -1) @ _FOURTH + 6 * here
        among = halves[int(np.where(np.isfinite(bends), np.abs(bends), 0).argmax())]
    return int(among[0])


class Climber:
    """One peak, from its `crest` along an `axis`. It may be narrow in one more input.

    Each row of `_ways` moves one input, and the earlier axes as far as keeps them on the crest.
    """

    def __init__(self, margin: Margin, axis: int, crest: Crest) -> None:
        self._margin, self._axes, self._crests = margin, [axis], [crest]
        self._dim = len(crest.u)
        self._ways, self._normals = np.eye(self._dim), np.eye(self._dim)[[axis]]
        self._movers = np.ones((2, self._dim), bool)  # the inputs that may move each crest
        self.has_flanks = False  # unlike a window with sharp edges
        self._orient()
        self._try_second_axis()

    @property
    def _free(self) -> Indices:
        return np.delete(np.arange(self._dim), self._axes)

    @property
    def ridge(self) -> Ridge:
        """With the widths at half its depth."""
        widths = np.array([crest.width for crest in self._crests])
        return Ridge(self._crests[0].u, np.array(self._axes), self._normals, widths)

    def _orient(self) -> None:
        """An input that moves a crest changes the margin on its two flanks in opposite ways."""
        self._ways, self._normals = np.eye(self._dim), np.eye(self._dim)[self._axes]
        for row, (axis, crest) in enumerate(zip(self._axes, self._crests, strict=True)):
            others = np.setdiff1d(np.flatnonzero(self._movers[row]), self._axes[: row + 1])
            step, way = _ACROSS * crest.width, self._ways[axis]
            moves = step * np.vstack([0 * way, way, self._ways[others]])
            flanks = self._crests[0].u + np.outer([1, -1], crest.width * way)
            ahead, behind = (self._margin(flank + moves) for flank in flanks)
            with np.errstate(invalid="ignore"):
                changes = (ahead - behind)[1:] - (ahead - behind)[0]
            slope = changes[0] / (_ACROSS * crest.depth)
            if np.isfinite(changes).all() and _FLANK[0] < slope < _FLANK[1]:
                self.has_flanks = True
                self._normals[row, others] = changes[1:] / changes[0]
                self._ways[others] -= np.outer(self._normals[row, others], way)
                self._movers[row, others] = np.abs(self._normals[row, others]) > step

    def _try_second_axis(self) -> None:
        if len(self._free) == 0:
            return
        first, across = self._crests[0], self._ways[self._axes[0]]
        axis = sharpest(self._margin, first.u, self._ways, self._free)
        if (second := crest_on(self._margin, first.u, way := self._ways[axis])) is None:
            return
        for side in (_LIMITED, -_LIMITED):  # a line also leaves a crest that is only curved
            beside = crest_on(self._margin, second.u + side * second.width * way, across)
            if beside is not None and beside.depth > max(first.depth, second.depth) / 2:
                return
        if 2 * second.depth > first.depth and (top := crest_on(self._margin, second.u, across)):
            self._axes.append(axis)
            self._crests = [top, second]
            self._orient()

    def _climbed(self, u: Floats) -> list[Crest] | None:
        """The same peak's crests near a point. The first is climbed last."""
        found: list[Crest] = []
        for axis, old in zip(self._axes[::-1], self._crests[::-1], strict=True):
            new = crest_on(self._margin, u, self._ways[axis])
            if new is None or not 1 / _SAME_WIDTH < new.width / old.width < _SAME_WIDTH:
                return None
            u, found = new.u, [new, *found]
        return found

    def _aim(self) -> tuple[Floats, float]:
        """The likeliest point of the crest that fails by the margin's slope, and that slope."""
        u, slope = self._crests[0].u, np.zeros(self._dim)
        values = self._margin(np.vstack([u, u + _ALONG * self._ways[self._free]]))
        with np.errstate(invalid="ignore"):
            slope[self._free] = np.nan_to_num((values[1:] - values[0]) / _ALONG, posinf=0, neginf=0)
        size, rows = float(np.linalg.norm(slope)), self._normals
        aim = np.linalg.lstsq(rows, rows @ u, rcond=None)[0]
        if size > 0 and values[0] + slope @ (aim - u) > 0:
            rows = np.vstack([rows, slope / size])
            levels = np.append(self._normals @ u, (slope @ u - values[0]) / size)
            aim = np.linalg.lstsq(rows, levels, rcond=None)[0]
        return aim, size

    def descended(self, horizon: float) -> Ridge | None:
        """The ridge at its likeliest failing point. None if that is beyond the squared distance
        `horizon`, or the peak fades before it fails."""
        share, last, size = 1.0, np.zeros(self._dim), 0.0
        for _ in range(_MOST_STEPS):
            (aim, size), u = self._aim(), self._crests[0].u
            if (excess := aim @ aim / (_FARTHEST * horizon)) > 1:
                aim = self.ridge.moved(aim / np.sqrt(excess))
            share /= 2 if (aim - u) @ last < -(last @ last) / 2 else 1
            if np.linalg.norm(last := share * (aim - u)) < _SETTLED:
                break
            climbs = (self._climbed(u + part * last) for part in (1, 0.5, 0.2))
            if (crests := next(filter(None, climbs), None)) is None:
                break
            self._crests = crests
            self._orient()
        top = self._crests[0]
        beyond = self.ridge.moved(np.outer(_BEYOND, top.u))
        if top.u @ top.u > horizon or not np.any(self._margin(beyond) <= 0):
            return None
        # Failure gets e times rarer where the margin has risen so much, and a top is a parabola.
        rise = max(-top.margin, 0) + size / max(float(np.linalg.norm(top.u)), 1)
        ridge = self.ridge
        widths = ridge.widths * np.clip(np.sqrt(2 * rise / top.depth), *_SAMPLED)
        return ridge._replace(widths=np.minimum(np.hypot(widths, self._straying()), 1))

    def _straying(self) -> Floats:
        ridge, z = self.ridge, np.random.default_rng(0).standard_normal((_PAIRS, self._dim))
        climbs = filter(None, map(self._climbed, ridge.moved(ridge.top + np.vstack([z, -z]))))
        offsets = [ridge.offsets(crests[0].u) for crests in climbs] or [0 * ridge.widths]
        return np.asarray(np.sqrt(np.mean(np.square(offsets), axis=0)))
