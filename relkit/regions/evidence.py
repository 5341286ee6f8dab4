"""What one run knows about where its model fails, whoever found it.

Any failing point is a *lead*. One that no known region explains is followed to its own region's
centre. Scouts supply leads that the model's values would never have led to.
"""

import functools
import math

import numpy as np

from relkit._types import Floats, Indices
from relkit.regions.atlas import Atlas, Lead, OutOfCalls
from relkit.regions.edges import Plane
from relkit.regions.following import Follower, nearest_beyond
from relkit.regions.modes import from_worst_cases, joint_planes, located, planes_at_origin
from relkit.regions.scouts import two_valued
from relkit.regions.thin import Found
from relkit.running.run import Run
from relkit.sampling.source import Source


class Evidence:
    """`failure` holds the regions that count as failure, and `errors` those of failed runs that
    do not. All its calls end when the run has made `until`."""

    def __init__(self, run: Run, until: float) -> None:
        self.run, self.until = run, until
        self._errors_fail = run.definition.on_error == "fail"
        inputs = run.space.dim, two_valued(run.space)
        self.failure = Atlas(lambda u: self.as_failure(self.probe(u)), *inputs)
        self.errors = Atlas(lambda u: self.as_error(self.probe(u)), *inputs)
        # Whether the model fails near the medians, though failure is rare.
        self.inner = False
        # Whether one region took all scouts, and there were no calls left to look behind it.
        self.masked = False
        self.toured = False  # whether there were enough calls to look for narrow peaks
        self.unclimbed = False  # whether the calls ran out on a narrow peak
        self.looked_behind = False
        self.allowed_for = 0.0  # a lack of pf that the result's interval already includes
        # Whether much of pf was measured outside all known regions.
        self.countless = False
        # For a region that lies all around, too round for centres: the width that samples it.
        self.all_around: float | None = None
        # How many of the first regions are the declared cut sets' own.
        self.declared = 0
        self.modes_located = False  # whether each cut set has shown one, however far out
        # The inputs that had no effect where the model is likeliest to fail.
        self.idle: Indices = np.arange(0)
        self.seen: list[tuple[Floats, Floats]] = []  # the points examined, and their margins
        self.source = Source(run, "scouts")

    @property
    def room(self) -> float:
        return min(self.until, self.run.max_evals) - self.run.gate.n_evals

    def probe(self, u: Floats, by_mode: bool = False) -> Floats:
        if len(u) > max(self.room, 0):
            raise OutOfCalls
        return self.run.gate.probe_modes(u) if by_mode else self.run.gate.probe(u)

    def as_failure(self, margins: Floats) -> Floats:
        return np.where(np.isnan(margins), -np.inf if self._errors_fail else np.inf, margins)

    def as_error(self, margins: Floats) -> Floats:
        return np.where(np.isnan(margins) & (not self._errors_fail), -np.inf, np.inf)

    def examine(self, u: Floats, rank: int = 0) -> Floats:
        """Call the model on these points, and take any that fail, or fail to run, as leads.

        Returns the margins of as many as there were calls for.
        """
        margins = self.probe(u := u[: int(min(len(u), max(self.room, 0)))])
        self.seen.append((u, margins))
        self.failure.add_leads(u, self.as_failure(margins), rank)
        self.errors.add_leads(u, self.as_error(margins), rank)
        return margins

    def follow(self, pf: float, most: float = math.inf) -> None:
        gate = self.run.gate
        atlas = self.failure if self._errors_fail else self.errors
        atlas.leads += [Lead(u, -math.inf, 0) for u in gate.failed_points[:]]
        for atlas in (self.failure, self.errors):
            atlas.follow(pf, lambda: gate.n_evals, most)

    def search_modes(self, pf: float) -> None:
        """Look for each cut set of a declared system by itself, the nearest first."""
        tree, atlas = self.run.gate.tree() if self.room > 0 else None, self.failure
        cut_sets = tree.cut_sets() if tree else None
        if cut_sets is None or len(cut_sets[0]) == len(cut_sets) == 1:
            return

        def margins(u: Floats) -> Floats:
            return self.as_failure(self.probe(u, by_mode=True))

        first, shown = len(atlas.centres) == 0, 0
        located_cuts: set[tuple[int, ...]] = set()
        waiting: list[tuple[tuple[int, ...], list[Plane]]] = []
        try:
            if atlas.origin_fails:
                return
            planes = list(planes_at_origin(margins, self.run.space.dim))
            waiting = _nearest_first(cut_sets, planes)
            joint = {mode for cut in cut_sets if len(cut) > 1 for mode in cut}
            waiting = _nearest_first(cut_sets, located(margins, planes, sorted(joint)))
            while waiting:
                cut, own = waiting[0]
                margin = functools.partial(lambda cut, u: margins(u)[:, cut].max(axis=1), cut)
                follower = Follower(margin, atlas.horizon(pf), atlas.knows)
                centre = follower.from_planes(own)
                if centre is None and cut[1:] and (met := joint_planes(margins, cut, own)):
                    follower = Follower(margin, atlas.horizon(pf), atlas.knows)
                    centre = follower.from_planes(own := met)
                atlas.add(*atlas.walled(Found(centre, follower.faces or own), pf))
                if centre is not None and centre @ centre < atlas.horizon(pf):
                    located_cuts.add(cut)
                shown += centre is not None
                waiting.pop(0)
            self.declared = len(atlas.centres) if first else self.declared
            self.modes_located = shown == len(cut_sets)
            if others := [cut for cut in cut_sets if cut not in located_cuts]:
                for u in from_worst_cases(margins, others, self.source):
                    self.examine(u[None])
        except OutOfCalls:  # the rest are then taken to be as they look from the origin
            for _, own in waiting:
                atlas.add_guess(nearest_beyond(own))


def _nearest_first(
    cut_sets: list[tuple[int, ...]], planes: list[Plane | None]
) -> list[tuple[tuple[int, ...], list[Plane]]]:
    """The cut sets that show any slope, each with its modes' planes."""
    sloping = [(cut, [plane for j in cut if (plane := planes[j])]) for cut in cut_sets]
    return sorted((e for e in sloping if e[1]), key=lambda e: max(plane.beta for plane in e[1]))
