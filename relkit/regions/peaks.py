"""Regions on a narrow peak, such as a resonance, which few scouts hit and no plane describes."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from relkit._types import Floats
from relkit.regions import tours
from relkit.regions.atlas import Lead, OutOfCalls
from relkit.regions.crests import Climber, Crest, crest_on, sharpest
from relkit.regions.edges import Margin, at
from relkit.regions.evidence import Evidence
from relkit.regions.scouting import RARE, crowd_aside
from relkit.regions.scouts import beta_of
from relkit.regions.thin import is_thick
from relkit.sampling.ridges import Ridge
from relkit.sampling.source import Source

# So many of a tour's dips are tried, and so many of the known regions. So many peaks are followed.
_MOST_DIPS, _MOST_CENTRES, _MOST_PEAKS = 5, 3, 6
# A tour leaves the rest of the room for trying its dips, and for other scouts.
_ROOM_SHARE = 0.6
# Following a peak takes up to so many calls, and so many gradients.
_CALLS, _GRADIENTS = 1500, 15
# A peak with this share of pf changes no result.
_NEGLIGIBLE = 1e-3
# A line with these places tells a peak from the kink of a corner, and from a step.
_LINE = 0.2 * (np.arange(tours.FEWEST_STEPS) - tours.FEWEST_STEPS // 2)
# Scouts and planes serve a peak with more than this half width.
_BROAD = 0.45
# A crest is taken to stray from its tangent by up to this share of how far it has moved.
_STRAYS = 0.3
# A point so many times as far along a ridge as its top lies well within failure.
_DEEPER = 1.3
# Dips are sought in each cut set of a system by itself, if it has no more than these.
_MOST_CUT_SETS = 200


class Peaks:
    """The search for them in one run. Its `calls` to follow them come on top of the evidence's."""

    def __init__(self, evidence: Evidence, pf: float) -> None:
        self._evidence, self._pf = evidence, pf
        ridges = (own for own in evidence.failure.bounds.values() if isinstance(own, Ridge))
        self._met: list[tuple[tuple[int, ...], Ridge]] = [((), ridge) for ridge in ridges]
        self.calls = 0

    def tour(self, count: float, failures: Floats) -> None:
        """Follow the deepest dips on paths of so many calls, given some likely `failures`."""
        evidence, run = self._evidence, self._evidence.run
        wanted, count = count, min(count, _ROOM_SHARE * evidence.room)
        if self._pf >= RARE or count < tours.FEWEST_STEPS:
            return
        if all(law.discrete for law in run.space.random_laws):
            return
        evidence.toured |= count > wanted / 2
        source = Source(run, "tour", run.gate.n_evals)
        paths = tours.tours(run.space, source, int(count), beta_of(self._pf), failures)
        with contextlib.suppress(OutOfCalls):
            for path in paths:
                for cut, row in list(self._dips(path))[:_MOST_DIPS]:
                    self._try(cut, path[row])

    def among_regions(self) -> None:
        """Any that were met by chance have a centre, but samples around it seldom hit them."""
        atlas = self._evidence.failure
        if self._pf >= RARE or atlas.cut_short or atlas.scattered:
            return
        numbers = [n for n in atlas.counting(self._pf) if n not in atlas.bounds]
        centres = atlas.centres[[n for n in numbers if n >= self._evidence.declared]]
        with contextlib.suppress(OutOfCalls):
            for u in centres[np.argsort(np.square(centres).sum(axis=1))][:_MOST_CENTRES]:
                if u.any() and not is_thick(atlas.margin, u):
                    self._try((), u)

    def among(self, failures: Floats) -> None:
        """At the likeliest of these failing points, and at some others."""
        failures = failures[np.argsort(np.square(failures).sum(axis=1), kind="stable")]
        with contextlib.suppress(OutOfCalls):
            for u in failures[:: 1 + len(failures) // (2 * _MOST_DIPS)][:_MOST_DIPS]:
                self._try((), u)

    def _dips(self, u: Floats) -> Iterator[tuple[tuple[int, ...], int]]:
        """Each with its cut set, which is empty for the whole model. The deepest first."""
        tree = self._evidence.run.gate.tree()
        cuts = (tree.cut_sets() if tree else None) or []
        if 1 < len(cuts) <= _MOST_CUT_SETS:
            table = self._evidence.probe(u, by_mode=True)
            margins = {cut: table[:, cut].max(axis=1) for cut in cuts}
        else:
            margins = {(): self._evidence.probe(u)}
        found = [
            (-depth, cut, row)
            for cut, own in margins.items()
            for row, depth in zip(*tours.dips(own), strict=True)
        ]
        return ((cut, int(row)) for _, cut, row in sorted(found))

    def _margin(self, cut: tuple[int, ...], u: Floats) -> Floats:
        if cut:
            return self._evidence.probe(u, by_mode=True)[:, cut].max(axis=1)
        return self._evidence.probe(u)

    def _try(self, cut: tuple[int, ...], u: Floats) -> None:
        if len(self._met) >= 2 * _MOST_PEAKS or any(r.holds(u) for c, r in self._met if c == cut):
            return
        margin, ways = functools.partial(self._margin, cut), np.eye(len(u))
        smooth = np.flatnonzero([not law.discrete for law in self._evidence.run.space.random_laws])
        if len(smooth) == 0:
            return
        axis = sharpest(margin, u, ways, smooth)
        crest = crest_on(margin, u, ways[axis])
        if crest is None or crest.width > _BROAD or self._knows(cut, crest):
            return
        rows = tours.dips(margin(crest.u + np.outer(_LINE, ways[axis])))[0]
        if np.any(np.abs(_LINE[rows]) < _BROAD):
            self._follow(cut, margin, axis, crest)

    def _knows(self, cut: tuple[int, ...], crest: Crest) -> bool:
        for own, ridge in self._met:
            moved = np.abs(ridge.moved(crest.u) - ridge.top)[ridge.axes]
            near = np.abs(ridge.offsets(crest.u)) < 2 * ridge.widths + _STRAYS * moved
            if (own == cut or not (own and cut)) and near.all():
                return True
        return False

    def _follow(self, cut: tuple[int, ...], margin: Margin, axis: int, crest: Crest) -> None:
        evidence, gate = self._evidence, self._evidence.run.gate
        until, before = evidence.until, gate.n_evals
        evidence.until = before + _CALLS + _GRADIENTS * len(crest.u)
        try:
            climber = Climber(margin, axis, crest)
            first = climber.ridge
            if self._knows(cut, crest._replace(u=first.top)):
                return
            ridge = climber.descended(evidence.failure.horizon(self._pf))
            self._met += [(cut, first), (cut, climber.ridge)]
            if ridge is not None and ridge.probability > _NEGLIGIBLE * self._pf:
                if not climber.has_flanks:
                    self._seek_walls(ridge)
                evidence.failure.add_ridge(ridge)
        except OutOfCalls:
            evidence.unclimbed = True
            raise
        finally:
            self.calls += gate.n_evals - before
            evidence.until = until + gate.n_evals - before

    def _seek_walls(self, ridge: Ridge) -> None:
        """They fit a window with sharp edges better, and lead to the input's other windows."""
        atlas, u = self._evidence.failure, ridge.moved(_DEEPER * ridge.top)
        if atlas.reach(u[None])[0] < 1 and (depth := at(atlas.margin, u)) <= 0:
            with crowd_aside(atlas):
                atlas.leads.append(Lead(u, depth, 0, tuple(sorted(ridge.axes.tolist()))))
                self._evidence.follow(self._pf)
