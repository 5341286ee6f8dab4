"""All design points of a problem: each cut set of a system by itself, and what is left in doubt."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.inputs.labels import shown
from relkit.inputs.points import standard_points
from relkit.regions.cut_sets import CutSet, Region
from relkit.regions.design_points import AXES_UP_TO
from relkit.regions.evidence import Evidence
from relkit.regions.modes import from_worst_cases, planes_at_origin
from relkit.regions.multinormal import Wedge
from relkit.regions.scouting import scout
from relkit.regions.surface import OutOfBudget, Surface
from relkit.regions.switches import pared
from relkit.regions.walls import each_at
from relkit.running.run import Run
from relkit.sampling.source import Source

# A region this much farther out than the nearest adds a percent or less, so probes stop there.
_PROBE_BEYOND = 1.2
# A design point accounts for the failures beyond its planes, and this far before them.
_SLACK = 0.3
# About six of so many scouts pass any plane as near as the design point.
_SCOUTS, _CALLS_TO_FOLLOW, _GRADIENTS_TO_FOLLOW = 100, 600, 12
_SPREAD = 1.7
# A region that begins within this multiple of a design point's distance counts as much, or nearly.
_ALIKE = 1.07
# So many bounded inputs that lie so near their medians are tried at so many places, with the others
# so many times as far out as at the design point.
_SWEPT, _WITHIN, _PLACES, _BEYOND = 3, 1.8, 24, 1.15
# So many inputs of a design point are mirrored alone, and so many in pairs.
_MIRRORED, _MIRRORED_IN_PAIRS = 12, 3
# So many ordinary samples hold a case of 3%, 19 times in 20.
_CASES = 100
# Probes that are nearer than any design point turn from one by these angles, to an idle input.
_ANGLES = np.radians([20, 35, 55])
# A probe that fails is tried again at the first of these shares that no design point accounts for.
_DRAWN_IN = np.linspace(1, 0.3, 29)
# A region with this share of pf is probed at so many times its mean depth. A fifth lies deeper.
_WORTH_A_PROBE, _DEPTHS = 0.1, 1.6
_MOST_MODES_NAMED, _MOST_CORNERS = 3, 256


class DesignPoints:
    """The searches of one run. Each of their `regions` comes with the names of its modes."""

    def __init__(self, run: Run, gradient: Callable[..., Any] | None, step: float | None) -> None:
        self.run, self._whole = run, Surface(run, gradient, step)
        self._cuts: list[CutSet] = []
        self._names: dict[int, str] = {}
        self._unexplained: Floats | None = None  # a failing point that led to no design point
        self._blind: CutSet | None = None
        self._thin: Floats | None = None  # a safe point well within the planes of a design point
        self._idle = np.zeros(run.space.dim, bool)  # the inputs that give no mode a slope
        self._too_many = self.out_of_budget = False

    def find(self, given: list[Floats], starts: int | None, follow_up: bool) -> "DesignPoints":
        """Without `starts`, further searches begin only where a probe fails."""
        try:
            self._cuts = self._cut_sets()
            for cut in self._cuts:
                cut.search(given, starts or 1)
            if follow_up:
                self._try_cases()
            if not (self.run.definition.dynamic or (given and not self._names)):
                self._probe()
            if follow_up and not self.run.definition.dynamic:
                self._sweep_bounded()
                self._follow_up()
                self._thin = self._ending_soon()
        except OutOfBudget:
            self.out_of_budget = True
        return self

    def _cut_sets(self) -> list[CutSet]:
        whole, dim = self._whole, self.run.space.dim
        tree = self.run.gate.tree() if self.run.affords(1) else None
        if tree is None or len(modes := tree.modes()) == 1:
            return [CutSet(whole)]
        if (cuts := tree.cut_sets()) is None:
            self._too_many = True
            return [CutSet(whole)]
        self._names = {column: name for column, (name, _) in modes.items()}
        whole.margins(np.zeros((1, dim)))  # which stops the run if the model does not work
        # One Jacobian tells each mode's inputs, so that its gradients need not try the others.
        planes = list(planes_at_origin(self._table, dim))
        acts = [np.ones(dim, bool) if plane is None else plane.alpha != 0 for plane in planes]
        self._idle = ~np.any([np.zeros(dim), *(plane.alpha for plane in planes if plane)], axis=0)
        return [
            CutSet(
                whole.of_modes(list(cut), np.eye(len(cut)) if cut[1:] else np.ones(1)).along(
                    np.flatnonzero(np.any([acts[mode] for mode in cut], axis=0))
                )
            )
            for cut in cuts
        ]

    def _table(self, u: Floats) -> Floats:
        """A column for each mode, or one for the whole model."""
        if not self.run.affords(len(u)):
            raise OutOfBudget
        return self.run.gate.probe_modes(u) if self._names else self.run.gate.probe(u)[:, None]

    @property
    def regions(self) -> list[tuple[Region, tuple[str, ...]]]:
        """The likeliest first. For a whole model, the nearest."""
        found = [(region, self._modes(cut)) for cut in self._cuts for region in cut.regions]
        if self._names:
            return sorted(found, key=lambda entry: -Wedge.of(entry[0].planes).probability)
        return sorted(found, key=lambda entry: abs(entry[0].planes[0].beta))

    def _modes(self, cut: CutSet) -> tuple[str, ...]:
        return tuple(self._names[mode] for mode in cut.surface.modes)

    def _reach(self) -> float | None:
        """How far out a further region would count. None if failure is not rare, or unknown."""
        if not (regions := self.regions):
            return None
        beta = -float(special.ndtri(Wedge.of(regions[0][0].planes).probability))
        return min(beta, 30) + _PROBE_BEYOND if beta > 0 else None

    def _probe(self) -> None:
        """Try the far side of each design point, and the inputs that showed no slope there."""
        if (reach := self._reach()) is None:
            return
        axes = np.eye(self.run.space.dim)
        probes, nearer = [axes, -axes] if self._names else [], []
        for cut in self._cuts:
            if cut.regions and (length := np.linalg.norm(u := cut.regions[0].u)) > 0:
                probes.append(-u[None] / length)
                if cut.idle().any() and not self._names:  # they may act once another is far out
                    probes += [axes[~cut.idle()], -axes[~cut.idle()]]
                if self._idle_inputs_act(cut, reach):
                    both = np.vstack([axes[cut.idle()], -axes[cut.idle()]])
                    probes += [(u / length + both) / math.sqrt(2)] + [both] * (not self._names)
                    nearer += [math.cos(a) * u / length + math.sin(a) * both for a in _ANGLES]
        if probes:
            failed = self._explain(u := reach * np.vstack(probes))
            self._explain(self._short_of_planes(u[failed]))
        if nearer:  # a switch shows no slope even there, so a search may well lead back
            self._explain((reach - _PROBE_BEYOND - _SLACK) * np.vstack(nearer), must_count=True)
        for cut in self._cuts:
            self._reflect(cut, reach)

    def _short_of_planes(self, points: Floats) -> Floats:
        """Drawn in until no design point accounts for them. A mode that turns steep, as once a gap
        closes, still fails there."""
        rays = points[:, None] * _DRAWN_IN[:, None]
        news = np.ones(rays.shape[:2], bool)
        for region in (region for cut in self._cuts for region in cut.regions):
            news &= ~region.explains(rays, _SLACK)
        rows = np.flatnonzero(news.any(axis=1) & ~news[:, 0])
        return rays[rows, news.argmax(axis=1)[rows]]

    def _reflect(self, cut: CutSet, reach: float) -> None:
        """Any of a corner's modes may fail on both sides. So may any input of a single mode, as an
        eccentricity does, or two at once in a product. Those found so are tried in turn."""
        tried: list[Floats] = []
        while new := [r for r in cut.regions if not any(r.u is u for u in tried)]:
            if len(tried) == _MOST_CORNERS:
                self._too_many = True
                return
            tried.append(u := new[0].u)
            normals = np.array([plane.alpha for plane in new[0].planes])
            images = u - 2 * (normals @ u)[:, None] * normals if len(normals) > 1 else _mirrored(u)
            if len(normals) > 1 and (mean := Wedge.of(new[0].planes).centre) is not None:
                self._explain(mean - 2 * (normals @ mean)[:, None] * normals)  # within any window
            if len(images) and (length := np.linalg.norm(u)) > 0:
                failed = self._explain(images := reach / length * images)
                self._explain(self._short_of_planes(images[failed]))
                lost = [
                    v for v in _ALIKE * length / reach * images[failed] if not self._explained(v)
                ]
                if lost and cut.regions[0].u is u and len(normals) == 1:
                    self._explain(np.array(lost), must_count=True)

    def _idle_inputs_act(self, cut: CutSet, reach: float) -> bool:
        """Whether they change the margin when they all go far out at once."""
        if not (idle := cut.idle()).any():
            return False
        mixed = np.random.default_rng(0).choice([-1.0, 1.0], len(idle))
        signs = np.array([0 * mixed, mixed**2, -(mixed**2), mixed, -mixed])
        values = cut.surface.probe(cut.regions[0].u + reach * signs * idle)
        return not np.all(values == values[0])

    def _explain(
        self, points: Floats, known_to_fail: bool = False, must_count: bool = False
    ) -> list[int]:
        """Search from each of these points that fails, unless a design point accounts for it.

        Returns which of them fail.
        """
        rows = []
        for row, (u, margins) in enumerate(zip(points, self._table(points), strict=True)):
            cuts = [c for c in self._cuts if np.all(margins[c.surface.modes or [0]] <= 0)]
            rows += [row] * bool(cuts)
            for cut in cuts:
                if not self._explained(u):
                    failed = len(cut.failures)
                    cut.widen()
                    cut.extend([u])
                    if (must_count or len(cut.failures) > failed) and not self._explained(u):
                        self._unexplained = u
            if known_to_fail and np.isnan(margins).any() and not self._explained(u):
                self._unexplained = u
        return rows

    def _explained(self, u: Floats) -> bool:
        return any(region.explains(u, _SLACK) for cut in self._cuts for region in cut.regions)

    def _sweep_bounded(self) -> None:
        """An input that is worst well within its bounds, as a direction is, may be so again."""
        bounded = np.array([law.bounded for law in self.run.space.random_laws])
        places = special.ndtri((np.arange(_PLACES) + 0.5) / _PLACES)
        for cut in self._cuts:
            if len(cut.surface.modes) > 1 or not cut.regions or self._reach() is None:
                continue
            u = cut.regions[0].u
            for axis in np.flatnonzero(bounded & ~cut.idle() & (np.abs(u) < _WITHIN))[:_SWEPT]:
                if not self.run.affords(_PLACES):
                    return
                points = each_at(_BEYOND * u, np.full(_PLACES, axis), places)
                margins = np.pad(cut.surface.probe(points), 1, constant_values=np.inf)
                lowest = (margins[1:-1] < margins[:-2]) & (margins[1:-1] <= margins[2:])
                if lowest.sum() > 1:
                    self._search_lobes(cut, points[lowest & (margins[1:-1] <= 0)], axis)

    def _search_lobes(self, cut: CutSet, starts: Floats, axis: int) -> None:
        """They lie beyond the planes of one another, and are so curved that a search may slip."""
        cut.extend(list(starts))
        for u in starts:
            if all(abs(region.u[axis] - u[axis]) > _SLACK for region in cut.regions):
                nearer = np.where(np.arange(len(u)) == axis, u, _ALIKE / _BEYOND * u)
                if cut.surface.probe(nearer[None])[0] <= 0:
                    self._unexplained = nearer

    def _try_cases(self) -> None:
        """A mode may be far worse in some case, such as a sector, than its slopes tell."""
        cuts = [tuple(cut.surface.modes) for cut in self._cuts if self._names and cut.regions]
        if cuts and (reach := self._reach()) is not None and self.run.affords(2 * _CASES):
            with contextlib.suppress(OutOfBudget):
                for u in from_worst_cases(self._finite, cuts, Source(self.run, "cases"), _CASES):
                    if self._explain(u[None]) and not self._explained(u):
                        if self.run.affords(2 * len(u)):
                            u = pared(self.run.gate.probe, u, np.arange(len(u)))[0]
                        nearer = np.linalg.norm(u) < reach - _PROBE_BEYOND
                        self._explain(u[None], must_count=bool(nearer))

    def _finite(self, u: Floats) -> Floats:
        return np.nan_to_num(self._table(u), nan=np.inf)

    def _follow_up(self) -> None:
        """Send scouts after a search that failed, and where failed runs count as failures."""
        run = self.run
        crashes = run.definition.on_error == "fail"
        if not (crashes or self.failures) or (reach := self._reach()) is None:
            return
        calls = _SCOUTS + _CALLS_TO_FOLLOW + _GRADIENTS_TO_FOLLOW * run.space.dim
        if not run.affords(_SCOUTS):
            raise OutOfBudget
        evidence = Evidence(run, run.gate.n_evals + calls)
        for region, _ in self.regions:
            if len(region.planes) == 1:
                evidence.failure.add(region.u)
        known, pf = len(evidence.failure.centres), float(special.ndtr(_PROBE_BEYOND - reach))
        if without := [cut for cut in self._cuts if self._names and not cut.regions]:
            cuts = [tuple(cut.surface.modes) for cut in without]
            for u in from_worst_cases(self._finite, cuts, evidence.source):
                evidence.examine(u[None])
            self._blind = self._varying([cut for cut in without if cut.is_flat], evidence.source)
            evidence.until = run.gate.n_evals + calls
        scout(evidence, pf, _SCOUTS)
        centres = evidence.failure.centres[known:]
        self._explain(centres[np.linalg.norm(centres, axis=1) < reach], known_to_fail=True)
        if evidence.failure.cut_short and not run.affords(run.space.dim + _SCOUTS):
            raise OutOfBudget

    def _ending_soon(self) -> Floats | None:
        """Planes count all that lies beyond them, but a band or a window has a far side."""
        regions = [(cut, region) for cut in self._cuts for region in cut.regions]
        wedges = [Wedge.of(region.planes) for _, region in regions]
        least = _WORTH_A_PROBE * sum(wedge.probability for wedge in wedges)
        for (cut, region), wedge in zip(regions, wedges, strict=True):
            if not least < wedge.probability < 0.5 or (mean := wedge.centre) is None:
                continue
            u, modes = region.u + _DEPTHS * (mean - region.u), cut.surface.modes or [0]
            if self.run.affords(1) and np.any(self._table(u[None])[0, modes] > 0):
                return u
        return None

    def _varying(self, flat: list[CutSet], source: Source) -> CutSet | None:
        """One of these that has no slope to follow, though it does not stay the same."""
        if not flat:
            return None
        table = self._table(_SPREAD * source.normals(3 * _SCOUTS))
        margins = (table[:, cut.surface.modes].max(axis=1) for cut in flat)
        return next((c for c, g in zip(flat, margins, strict=True) if np.any(g != g[0])), None)

    @property
    def failures(self) -> list[str]:
        """Why each search failed that did."""
        return [reason for cut in self._cuts for reason in cut.failures]

    @property
    def doubt(self) -> str | None:
        """Why there is no result."""
        if self.out_of_budget:
            return "max_evals ended the search for design points. Raise it."
        if any(cut.regions for cut in self._cuts):
            return None
        return (
            f"No design point was found: {self.failures[-1]}. "
            "Try another start or step, or subset_simulation."
        )

    @property
    def shortfall(self) -> str | None:
        """Why the points found, right as they may be, do not stand for the whole problem."""
        if self._too_many:
            return "The system has too many cut sets or corners to search. Use estimate."
        if any(cut.wrong_gradient for cut in self._cuts):
            return (
                "The gradient at the design point disagrees with the model's values around it. "
                "Check gradient= if it is given; else give another step, or use estimate."
            )
        if self._unexplained is not None:
            x = self.run.space.physical(self._unexplained[None])[0]
            return (
                f"The model also fails, or fails to run, at {self.run.space.describe(x)}, which no "
                "design point accounts for, so pf is too small. Use estimate."
            )
        if self._thin is not None:
            x = self.run.space.physical(self._thin[None])[0]
            return (
                f"The model is safe again at {self.run.space.describe(x)}, just beyond a design "
                "point, so pf is too large. Use estimate."
            )
        if self._blind is not None and not self._blind.regions:
            return (
                f"Mode {' and '.join(self._modes(self._blind))} varies, but has no slope to lead "
                "to its design point, so pf leaves it out. Give a start where it acts, or use "
                "estimate."
            )
        idle = self._idle & ~np.any([region.u for region, _ in self.regions], axis=0)
        if idle.any() and (lost := [cut for cut in self._cuts if not cut.regions]):
            labels = [self.run.space.random_labels[j] for j in np.flatnonzero(idle)]
            return (
                f"Mode {' and '.join(self._modes(lost[0]))} has no design point, and the inputs "
                f"{shown(labels)} show no slope, so it may act only in some case of those. Give a "
                "start there, or use estimate."
            )
        definition = self.run.definition
        if not definition.dynamic:
            return None
        found = sum(special.ndtr(-region.planes[0].beta) for region, _ in self.regions)
        if definition.half_spaces and definition.half_spaces.union_bound < 1.1 * found:
            return None
        return (
            "A first-excursion problem has a design point for nearly every time step, so those "
            "found give too small a pf. Use excursion_sampling or subset_simulation."
        )

    @property
    def note(self) -> str:
        count = sum(len(cut.regions) for cut in self._cuts)
        notes = [f"Found {count} design point{'s' * (count != 1)}."]
        if not self._whole.rough and any(cut.surface.rough and cut.regions for cut in self._cuts):
            notes.append("Small steps gave no sound gradient, so longer ones were taken.")
        if without := [" and ".join(self._modes(cut)) for cut in self._cuts if not cut.regions]:
            more = f" and {len(without) - _MOST_MODES_NAMED} more" * (
                len(without) > _MOST_MODES_NAMED
            )
            notes.append(f"There is none for {', '.join(without[:_MOST_MODES_NAMED])}{more}.")
        if failed := len(self.failures):
            notes.append(f"{failed} search(es) failed, and scouts found no failure that they lost.")
        return " ".join(notes)


def _mirrored(u: Floats) -> Floats:
    """With the sign of one of its leading inputs changed, or of two."""
    order = np.argsort(-np.abs(u), kind="stable")
    axes = order[np.abs(u[order]) > _SLACK].tolist()
    sets = [*zip(axes[:_MIRRORED]), *itertools.combinations(axes[:_MIRRORED_IN_PAIRS], 2)]
    sets = [own for own in sets if len(own) < len(axes)]  # the far side is tried anyway
    signs = [np.where(np.isin(np.arange(len(u)), own), -1, 1) for own in sets]
    return np.reshape(signs, (-1, len(u))) * u


def find_design_points(
    run: Run,
    start: Any,
    n_starts: int | None,
    gradient: Callable[..., Any] | None,
    step: float | None,
) -> DesignPoints:
    searches = DesignPoints(run, gradient, step)
    given = [] if start is None else list(standard_points(run.space, "start", start))
    if not given and run.definition.half_spaces:
        given = [run.definition.half_spaces.nearest()]
    starts = None if n_starts is None else _checks.count("n_starts", n_starts, maximum=10_000)
    return searches.find(given, starts, follow_up=True)


def search_widely(run: Run) -> DesignPoints:
    """For the sampling methods, whose check follows up on failed searches."""
    dim, spaces = run.space.dim, run.definition.half_spaces
    declared = run.affords(1) and (tree := run.gate.tree()) and len(tree.modes()) > 1
    starts = None if declared else 3 * dim + 8 if dim <= AXES_UP_TO else 4
    return DesignPoints(run, None, None).find([spaces.nearest()] if spaces else [], starts, False)
