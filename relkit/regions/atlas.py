"""The known regions of failure, and following up on failing points that none of them explains."""

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats, Indices
from relkit.regions.edges import Margin, Plane, at, bisected, tangent
from relkit.regions.following import Follower, Nearest, drawn_in, shrunk, walked
from relkit.regions.multinormal import Wedge
from relkit.regions.sweeps import is_narrow, swept, window_at, window_axes
from relkit.regions.switches import Switches
from relkit.regions.thin import Found, enclosed, within
from relkit.regions.walls import each_at
from relkit.sampling.boxes import Box, BoxedNormal
from relkit.sampling.mixtures import Mixture, along, point_for, span
from relkit.sampling.ridges import Ridge, RidgeNormal

# A region explains the points beyond the plane through its centre, and this far before it.
_SLACK = 0.3
# Unit normal samples around one centre serve another this near.
_SAME_CENTRE = 0.8
# A region that bulges has no sharp likeliest point. One whose direction has this cosine is it.
_SAME_BULGE = 0.85
# A region whose squared distance exceeds beta's by this has a thousandth of its probability.
_NEGLIGIBLE = 13.0
# But many centres may trace one round region, whose distance grows with each of its dimensions.
_FOR_EACH_CENTRE, _MOST_ROUND = 2.5, 12
# Where no failure has been seen, regions are sought this far out.
_UNSEEN = 7.0
_MOST_REGIONS, _SEVERAL_CORNERS = 600, 3
# Along so few axes, a wide density covers the regions that lie between the known ones.
FEW_AXES = 8
# An input is idle if no region lies this share as far out along it as along another.
_IDLE = 0.01
_ROUND_EVERY, _ROUND_TRIALS = 24, 12
# Planes whose corner has its mean farther within than this, for each, do not describe the region.
_CORNER_DEPTH = 1.5
# A lead that gets only this share of the way to any known region is hardly of its rim.
_STRANGE, _CROWD = 0.6, 25
# Following ends after so many leads, calls and gradients have led only to known regions.
_PATIENCE_LEADS, _PATIENCE_CALLS, _PATIENCE_GRADIENTS = 3, 300, 5

# So many scouts try other switches in a region that has some. Their leads have this rank.
_SIBLINGS, _FIRST = 60, -4
# So many regions that have walls are mirrored, from so many times as far out as their centres.
_MIRRORED, _WITHIN = 8, 1.2


class OutOfCalls(Exception):
    pass


class Lead(NamedTuple):
    u: Floats
    depth: float
    rank: int  # the lower, the likelier that its region matters
    windows: tuple[int, ...] = ()  # the inputs along which it is known to lie in a window


def reach(centres: Floats, u: Floats) -> Floats:
    """How far each point gets towards the region that it is nearest to: 1 explains it."""
    lengths = np.linalg.norm(centres, axis=1)
    planes = lengths > 2 * _SLACK  # one at the origin has no side
    scaled = centres[planes].T / (lengths * (lengths - _SLACK))[planes]
    return along(u, scaled.T).max(axis=1, initial=-np.inf)


def _plane_within(box: Box | Ridge, centre: Floats) -> list[Plane]:
    """The one through a centre, along the inputs that have no walls."""
    free = centre.copy()
    free[box.axes] = 0
    length = float(np.linalg.norm(free))
    return [Plane(free / length, length)] if length > 2 * _SLACK else []


def _twins(box: Box, centre: Floats) -> Floats:
    """A limit on the size of an input has a twin on its other side."""
    inside = np.where(np.isin(np.arange(len(centre)), box.axes[box.windows]), 1, _WITHIN) * centre
    return each_at(inside, box.axes, -inside[box.axes])


class Atlas:
    """The regions in which `margin` is at most 0, by their centres."""

    def __init__(self, margin: Margin, dim: int, switches: Sequence[int] = ()) -> None:
        self.margin, self._switches = margin, Switches(margin, switches)
        self.centres: Floats = np.empty((0, dim))
        self._tips = self.centres  # the likeliest points, which may lie beyond the centres
        self._bulges = self.centres  # the directions of those that do
        self._corners: dict[int, list[Plane]] = {}  # by the number of their centre
        self.boxes: dict[int, Box] = {}  # likewise
        self.bounds: dict[int, Box | Ridge] = {}  # those, and the ridges
        self._boxed_tips: list[tuple[Floats, Box]] = []
        self._own_tips = 0  # those from here on were found by following
        self._unswept: list[tuple[Box, Floats]] = []
        self._windows: Counter[tuple[int, ...]] = Counter()  # how many these inputs have
        self._guesses: list[int] = []  # the numbers of the centres that no search has reached
        self.unreached: Floats | None = None  # where following was heading when the calls ran out
        self.leads: list[Lead] = []
        # Whether a failing point was found that has safe ones all around it.
        self.scattered = False
        # Whether following ran out of calls while it was still finding new regions.
        self.cut_short = False
        # Whether there are many regions, and scouts were still adding to them when they had to end.
        self.unsaturated = False
        # The direction of a known region that has made a crowd of leads fail, far from its centre.
        self.mask: Floats | None = None
        # Or the axes of one that lies all around the origin, as far as they are known.
        self.round_axes: Floats | None = None

    def reach(self, u: Floats) -> Floats:
        """As `reach`, but a corner explains only what lies within all its faces and walls."""
        found = reach(np.delete(self.centres, list(self._corners), axis=0), u)
        for number in self._corners:
            own = self._within_faces(number, u)
            if box := self.bounds.get(number):
                own = np.where(box.holds(u), own, np.minimum(own, _STRANGE))
            found = np.maximum(found, own)
        return found

    def _within_faces(self, number: int, u: Floats) -> Floats:
        faces, length = self._corners[number], max(float(np.linalg.norm(self.centres[number])), 1.0)
        depths = np.reshape([u @ alpha - beta for alpha, beta in faces], (len(faces), len(u)))
        return 1 + (depths.min(axis=0, initial=np.inf) + _SLACK) / length

    def knows(self, centre: Floats) -> bool:
        for tip, box in self._boxed_tips:
            if box.holds(centre) and np.linalg.norm(tip - centre) < _SAME_CENTRE:
                return True
        if np.any(self._bulges @ centre > _SAME_BULGE * np.linalg.norm(centre)):
            return True
        return bool(np.any(np.square(self._tips - centre).sum(axis=1) < _SAME_CENTRE**2))

    def _knows_found(self, centre: Floats, box: Box | None) -> bool:
        """Samples around a centre close by would seldom meet a window."""
        if box is None or not box.windows.any():
            return self.knows(centre)
        return any(
            own.windows.sum() >= box.windows.sum()
            and own.holds(centre)
            and np.linalg.norm(tip - centre) < _SAME_CENTRE
            for tip, own in self._boxed_tips
        )

    def add(
        self, centre: Floats | None, faces: Sequence[Plane] = (), box: Box | None = None
    ) -> bool:
        """Whether it is new."""
        if centre is None or self._knows_found(centre, box):
            return False
        nearer = centre if box else drawn_in(self.margin, centre)
        if box:
            self._boxed_tips.append((centre, box))
            self.boxes[len(self.centres)] = self.bounds[len(self.centres)] = box
            self._corners[len(self.centres)] = list(faces) or _plane_within(box, centre)
        else:
            self._tips = np.vstack([self._tips, centre])
        if nearer is not centre:
            self._bulges = np.vstack([self._bulges, centre / np.linalg.norm(centre)])
        if nearer is centre and len(faces) > 1:
            self._corners[len(self.centres)] = list(faces)
            # Its mean lies well within each face.
            held = np.isin(np.arange(len(centre)), box.axes[box.windows] if box else [])
            if (mean := Wedge.of(faces).centre) is not None and np.linalg.norm(
                (mean - centre)[~held]
            ) < _CORNER_DEPTH * math.sqrt(len(faces)):
                with contextlib.suppress(OutOfCalls):  # unless a band ends before it
                    if box or at(self.margin, mean) <= 0:
                        nearer = np.where(held, centre, point_for(mean))
        self.centres = np.vstack([self.centres, nearer])
        if box and box.windows.any():
            self._unswept.append((box, centre))
            self._sweep()
        if box and len(self.boxes) <= _MIRRORED:
            self._try(_twins(box, centre), 0)
        u = self._switches.siblings(box, centre, len(self.centres)) if box else np.empty(0)
        if len(u) and all(lead.rank > _FIRST for lead in self._unexplained_leads()):
            self._try(u, _FIRST, _SIBLINGS)
        return True

    def add_known(self, centre: Floats, faces: Sequence[Plane]) -> None:
        """A design point with its tangent planes, which takes no calls."""
        if not np.any(np.all(self.centres == centre, axis=1)):
            if len(faces) > 1:
                self._corners[len(self.centres)] = list(faces)
            self.centres = np.vstack([self.centres, centre])
            self._tips = np.vstack([self._tips, centre])

    def add_ridge(self, ridge: Ridge) -> None:
        """A region that has been followed along the crest of a narrow peak."""
        for number, own in self.bounds.items():
            if own.holds(ridge.top) and self._within_faces(number, ridge.top[None])[0] >= 1:
                return
        self.bounds[len(self.centres)] = ridge
        self._corners[len(self.centres)] = _plane_within(ridge, ridge.top)
        self.centres = np.vstack([self.centres, ridge.top])

    def _try(self, u: Floats, rank: int, most: int | None = None) -> None:
        """Those that no region explains, and that fail, become leads."""
        with contextlib.suppress(OutOfCalls):
            if len(u := u[self.reach(u) < 1][:most]):
                self.add_leads(u, self.margin(u), rank)

    def follower(self, pf: float) -> Follower:
        return Follower(self.margin, self.horizon(pf), self.knows)

    def walled(self, found: Found, pf: float, inside: Floats | None = None) -> Found:
        """Found again within its walls, if a new region is thin. `inside` is a failing point."""
        if found.centre is not None and found.centre.any() and not self.knows(found.centre):
            with contextlib.suppress(OutOfCalls):
                return enclosed(self.margin, self.follower(pf), found, inside)
        return found

    def _sweep(self) -> None:
        """Along each input at its first window, and again whenever their number has doubled.

        One that there are no calls for waits.
        """
        with contextlib.suppress(OutOfCalls):
            while self._unswept:
                box, centre = self._unswept[0]
                own = window_axes(self.margin, box, centre)
                for axes in dict.fromkeys([own, *((axis,) for axis in own)]):
                    if (number := self._windows[axes] + 1).bit_count() == 1:
                        u = swept(self.margin, box, centre, axes, own, self._in_no_window, number)
                        self.leads += [
                            Lead(point, depth, 0, own * is_narrow(self.margin, point, own))
                            for point, depth in zip(u, self.margin(u).tolist(), strict=True)
                            if depth <= 0
                        ]
                    self._windows[axes] = number
                self._unswept.pop(0)

    def _in_no_window(self, u: Floats) -> NDArray[np.bool_]:
        """Planes alone would seem to explain most points that have many inputs far out."""
        news = np.ones(len(u), bool)
        for number, box in self.boxes.items():
            if box.windows.any():
                news &= ~box.holds(u) | (self._within_faces(number, u) < 1)
        return news

    def add_guess(self, target: Nearest | None) -> None:
        """For a search that there are no calls left for. An audit will tell what it is worth."""
        if target is not None and not self.knows(target.u):
            self._guesses.append(len(self.centres))
            self.centres = np.vstack([self.centres, target.u])

    def drop_guesses(self) -> None:
        """Once there are calls again, so that the leads which they seem to explain are followed."""
        self.unreached = None
        while self._guesses[-1:] == [len(self.centres) - 1]:
            self.centres = self.centres[: self._guesses.pop()]

    def take_as_known(self, centres: Floats) -> None:
        """Following may end at these, which need no audit."""
        self._tips, self._own_tips = np.vstack([centres, self._tips]), self._own_tips + len(centres)

    def add_leads(self, u: Floats, margins: Floats, rank: int) -> None:
        self.leads += [Lead(u[i], float(margins[i]), rank) for i in np.flatnonzero(margins <= 0)]

    def horizon(self, pf: float) -> float:
        """The squared distance beyond which a region is negligible beside pf, or the nearest."""
        nearest = np.square(self.centres).sum(axis=1).min(initial=math.inf)
        own = float(special.ndtri(min(pf, 0.5)) if pf else _UNSEEN) ** 2
        # A corner's centre is much nearer than its probability says, so that must not count.
        return (own if pf else min(own, nearest)) + _NEGLIGIBLE

    def _may_count(self, centre: Floats, pf: float) -> bool:
        return bool(centre @ centre < self.horizon(pf) + _FOR_EACH_CENTRE * _MOST_ROUND)

    def counting(self, pf: float) -> Indices:
        """The numbers of the regions that are not negligible."""
        squares = np.square(self.centres).sum(axis=1)
        round_ones = min(len(squares) - 1, _MOST_ROUND)
        return np.flatnonzero(squares < self.horizon(pf) + _FOR_EACH_CENTRE * round_ones)

    def relevant(self, pf: float) -> Floats:
        return self.centres[self.counting(pf)]

    def boxed(self, numbers: Indices) -> list[BoxedNormal | RidgeNormal]:
        """A law for each of these regions that has walls, or lies on a ridge."""
        return [
            self.bounds[n].around(Mixture.around(self.centres[[n]]).centres[0])
            for n in numbers.tolist()
            if n in self.bounds
        ]

    def follow(self, pf: float, calls: Callable[[], int], most: float = math.inf) -> None:
        """Follow the unexplained leads, the strangest first, while that finds new regions, and
        until there are `most`."""
        patience = _PATIENCE_CALLS + _PATIENCE_GRADIENTS * self.centres.shape[1]
        self._sweep()
        fruitful, barren, self.cut_short, self.mask = calls(), 0, False, None
        ends: list[Floats] = []
        try:
            while self._unexplained_leads() and len(self.centres) < min(most, _MOST_REGIONS):
                if barren >= _PATIENCE_LEADS and calls() > fruitful + patience:
                    break
                barren += 1
                centre, faces, box = self._found_from(self.leads[0], pf)
                self.leads.pop(0)
                if self.add(centre, faces, box) and self._may_count(self.centres[-1], pf):
                    fruitful, barren, ends = calls(), 0, []
                    if len(self.centres) % _ROUND_EVERY == 0 and self._turns_out_round():
                        break
                elif centre is not None and centre.any():
                    ends.append(centre / np.linalg.norm(centre))
                    if len(ends) > 1 and self.strangers >= _CROWD:
                        self.mask = np.sum(ends, axis=0)
                        break
        except OutOfCalls:
            self.cut_short = barren <= 1

    def _turns_out_round(self) -> bool:
        """Whether the centres trace one region that has too many dimensions to be traced.

        Then it fails in any direction between them, as far out as they lie.
        """
        if self.round_axes is not None or len(axes := span(self._tips)) <= FEW_AXES:
            return False
        u = np.random.default_rng(0).standard_normal((_ROUND_TRIALS, len(axes))) @ axes
        u *= (
            1.2 * np.median(np.linalg.norm(self._tips, axis=1)) / np.linalg.norm(u, axis=1)[:, None]
        )
        if 2 * np.count_nonzero(self.margin(u) <= 0) > _ROUND_TRIALS:
            self.round_axes, self.leads = axes, []
        return self.round_axes is not None

    @property
    def tips(self) -> Floats:
        """A likely point of every region, with those that were taken as known."""
        return np.vstack([self._tips[: self._own_tips], self.centres])

    @property
    def idle(self) -> NDArray[np.bool_]:
        """The inputs that none of the regions depends on."""
        sizes = np.abs(self._tips[self._own_tips :]).max(axis=0, initial=0)
        return np.asarray(sizes <= _IDLE * sizes.max())

    @property
    def is_cornered(self) -> bool:
        """Whether it has several corners, and few other regions, as any k of n parts have."""
        return len(self._corners) >= max(_SEVERAL_CORNERS, len(self.centres) / 3)

    @property
    def is_full(self) -> bool:
        return len(self.centres) >= _MOST_REGIONS

    @property
    def strangers(self) -> int:
        """How many leads lie far from all that is known."""
        u = np.reshape([lead.u for lead in self.leads], (-1, self.centres.shape[1]))
        return int(np.count_nonzero(self.is_strange(u)))

    def is_strange(self, u: Floats) -> NDArray[np.bool_]:
        return reach(np.vstack([self.centres, self._tips]), u) < _STRANGE

    def _unexplained_leads(self) -> list[Lead]:
        """The strangest first."""
        if self.leads:
            u = np.array([lead.u for lead in self.leads])
            reach, narrow = self.reach(u), np.array([bool(lead.windows) for lead in self.leads])
            reach[narrow] = 1 - self._in_no_window(u[narrow])
            order = np.argsort(
                reach.clip(0) + 0.3 * np.array([lead.rank for lead in self.leads]), kind="stable"
            )
            self.leads = [self.leads[i] for i in order if reach[i] < 1]
        return self.leads

    @functools.cached_property
    def origin_fails(self) -> bool:
        """Asked a little off it, where equal inputs do not divide 0 by 0."""
        return at(self.margin, 1e-3 * np.cos(np.arange(self.centres.shape[1]))) <= 0

    def _found_from(self, lead: Lead, pf: float) -> Found:
        if np.all(self.margin(np.outer([0.9999, 1.0001], lead.u)) > 0):
            self.scattered = True
            return Found(None)
        if self.origin_fails:
            return Found(self._centre_beside_origin(lead))
        follower = self.follower(pf)
        try:
            if lead.windows and (box := window_at(self.margin, lead.u, lead.windows)):
                return within(follower, box, lead.u)
            if case := self._switches.expected(lead.u):
                return self.walled(within(follower, *case), pf)
            centre = follower.from_point(lead.u, lead.depth)
            if centre is None or follower.box:
                return self.walled(Found(centre, follower.faces, follower.box), pf)
            unexplained = self.knows(centre) and reach(centre[None], lead.u[None])[0] < 1
            if unexplained and (band := self._band_before(lead.u, centre)) is not None:
                return Found(band)
            if unexplained and (case := self._switches.behind(lead.u, centre)):
                follower = self.follower(pf)
                return self.walled(within(follower, *case), pf)
            if (nearer := self._overlooked(lead, centre, pf)) is not None:
                return self.walled(Found(walked(self.margin, nearer)), pf, nearer)
            return self.walled(Found(centre, follower.faces), pf, lead.u)
        except OutOfCalls:
            self.add_guess(target := follower.target)
            if target is not None and not self.knows(target.u):
                self.unreached = target.u
            raise

    def _band_before(self, u: Floats, centre: Floats) -> Floats | None:
        """Following steps over a thin band that lies across the way to a known region."""
        foot = centre * (u @ centre) / (centre @ centre or 1.0)
        return foot if u @ centre > 0 and at(self.margin, foot) <= 0 else None

    def _overlooked(self, lead: Lead, centre: Floats, pf: float) -> Floats | None:
        """A likely point of a lone lead's region, if planes led away from it or stopped far out."""
        astray = reach(centre[None], lead.u[None])[0] < _STRANGE
        if (
            len(self.leads) >= _CROWD
            or len(self._bulges)
            or not (astray or centre @ centre > self.horizon(pf))
        ):
            return None
        u = shrunk(self.margin, lead.u if astray else centre)
        apart = reach(np.vstack([self.centres, centre]), u[None])[0] < _STRANGE
        return u if (apart if astray else u @ u < centre @ centre - _NEGLIGIBLE / 2) else None

    def _centre_beside_origin(self, lead: Lead) -> Floats | None:
        """Failure is common, or lies inside the shell where samples of many inputs are found."""
        if self.add(np.zeros(len(lead.u))) or at(self.margin, -lead.u) <= 0:
            return None
        plane = tangent(self.margin, bisected(self.margin, -lead.u, lead.u, lead.depth, 10), None)
        return None if plane is None else max(plane.beta, 0) * plane.alpha
