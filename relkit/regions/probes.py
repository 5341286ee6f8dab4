"""Cheap tests of whether the design points that were found stand for the whole problem."""

import contextlib
import functools
import itertools
import math

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.regions.cut_sets import CutSet
from relkit.regions.evidence import Evidence
from relkit.regions.modes import from_worst_cases
from relkit.regions.multinormal import Wedge
from relkit.regions.scouting import scout
from relkit.regions.searches import PROBE_BEYOND, SLACK, Searches
from relkit.regions.surface import OutOfBudget
from relkit.regions.switches import pared
from relkit.regions.walls import each_at
from relkit.sampling.source import Source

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
# A probe is a hint if it has lost this share of the origin's margin, beyond twice what the planes
# would have it lose. So many are followed for each mode.
_HINT, _MOST_HINTS = 0.2, 2
_MOST_CORNERS = 256


def probe_around(found: Searches) -> None:
    """Try the far side of each design point, and the inputs that showed no slope there."""
    if (reach := found.reach()) is None:
        return
    axes = np.eye(found.run.space.dim)
    several = bool(found.names) or len(found.regions) > 1  # then there may be one for each input
    probes, nearer = [axes, -axes] if several else [], []
    for cut in found.cuts:
        if cut.regions and (length := np.linalg.norm(u := cut.regions[0].u)) > 0:
            probes.append(-u[None] / length)
            if cut.idle().any() and not several:  # they may act once another is far out
                probes += [axes[~cut.idle()], -axes[~cut.idle()]]
            if _idle_inputs_act(found, cut, reach):
                both = np.vstack([axes[cut.idle()], -axes[cut.idle()]])
                probes += [(u / length + both) / math.sqrt(2)] + [both] * (not several)
                nearer += [math.cos(a) * u / length + math.sin(a) * both for a in _ANGLES]
    if probes:
        failed = found.explain(u := reach * np.vstack(probes))
        found.explain(_short_of_planes(found, u[failed]))
    if nearer:  # a switch shows no slope even there, so a search may well lead back
        found.explain((reach - PROBE_BEYOND - SLACK) * np.vstack(nearer), must_count=True)
    for cut in found.cuts:
        _reflect(found, cut, reach)
    for cut in found.cuts:
        if len(cut.surface.modes) < 2 and cut.regions:  # a band may end before `reach`
            found.explain(_mirrored(cut.regions[0].u)[:1])
        _follow_hints(found, cut)


def _follow_hints(found: Searches, cut: CutSet) -> None:
    """Search from safe probes that have come far nearer to failure than any plane accounts for,
    as beside a second resonance."""
    if len(cut.surface.modes) > 1 or not (cut.regions and found.probed and cut.at_origin > 0):
        return
    u, table = map(np.vstack, zip(*found.probed, strict=True))
    progress = 1 - table[:, (cut.surface.modes or [0])[0]] / cut.at_origin
    for _ in range(_MOST_HINTS):
        planes = [region.planes[0] for region in cut.regions]
        expected = np.max([u @ alpha / beta for alpha, beta in planes], axis=0).clip(0)
        surprise = np.where(progress < 1, progress - 2 * expected, 0)
        if surprise[row := surprise.argmax()] < _HINT:
            return
        cut.widen()
        cut.extend([u[row]])
        progress[row] = 0


def _short_of_planes(found: Searches, points: Floats) -> Floats:
    """Drawn in until no design point accounts for them. A mode that turns steep, as once a gap
    closes, still fails there."""
    rays = points[:, None] * _DRAWN_IN[:, None]
    news = np.ones(rays.shape[:2], bool)
    for region in (region for cut in found.cuts for region in cut.regions):
        news &= ~region.explains(rays, SLACK)
    rows = np.flatnonzero(news.any(axis=1) & ~news[:, 0])
    return rays[rows, news.argmax(axis=1)[rows]]


def _reflect(found: Searches, cut: CutSet, reach: float) -> None:
    """Any of a corner's modes may fail on both sides. So may any input of a single mode, as an
    eccentricity does, or two at once in a product. Those found so are tried in turn."""
    tried: list[Floats] = []
    while new := [r for r in cut.regions if not any(r.u is u for u in tried)]:
        if len(tried) == _MOST_CORNERS:
            found.too_many = True
            return
        tried.append(u := new[0].u)
        normals = np.array([plane.alpha for plane in new[0].planes])
        images = u - 2 * (normals @ u)[:, None] * normals if len(normals) > 1 else _mirrored(u)
        if len(normals) > 1 and (mean := Wedge.of(new[0].planes).centre) is not None:
            found.explain(mean - 2 * (normals @ mean)[:, None] * normals)  # within any window
        if len(images) and (length := np.linalg.norm(u)) > 0:
            failed = found.explain(images := reach / length * images)
            found.explain(_short_of_planes(found, images[failed]))
            lost = [v for v in _ALIKE * length / reach * images[failed] if not found.explained(v)]
            if lost and cut.regions[0].u is u and len(normals) == 1:
                found.explain(np.array(lost), must_count=True)


def _idle_inputs_act(found: Searches, cut: CutSet, reach: float) -> bool:
    """Whether they change the margin when they all go far out at once."""
    if not (idle := cut.idle()).any():
        return False
    mixed = np.random.default_rng(0).choice([-1.0, 1.0], len(idle))
    signs = np.array([0 * mixed, mixed**2, -(mixed**2), mixed, -mixed])
    values = cut.surface.probe(cut.regions[0].u + reach * signs * idle)
    return not np.all(values == values[0])


def sweep_bounded(found: Searches) -> None:
    """An input that is worst well within its bounds, as a direction is, may be so again. One
    without a slope may be so anywhere."""
    bounded = np.array([law.bounded for law in found.run.space.random_laws])
    places = special.ndtri((np.arange(_PLACES) + 0.5) / _PLACES)
    for cut in found.cuts:
        if len(cut.surface.modes) > 1 or not cut.regions or found.reach() is None:
            continue
        u, idle = cut.regions[0].u, cut.idle()
        axes = np.flatnonzero(bounded & (np.abs(u) < _WITHIN))
        for axis in axes[np.argsort(idle[axes], kind="stable")][:_SWEPT]:
            if not found.run.affords(_PLACES):
                return
            points = each_at(_BEYOND * u, np.full(_PLACES, axis), places)
            margins = np.pad(cut.surface.probe(points), 1, constant_values=np.inf)
            lowest = (margins[1:-1] < margins[:-2]) & (margins[1:-1] <= margins[2:])
            lowest &= margins[1:-1] < margins[1:-1].max()
            if lowest.sum() > (1 - idle[axis]):
                cut.widen()
                _search_lobes(found, cut, points[lowest & (margins[1:-1] <= 0)], axis)


def _search_lobes(found: Searches, cut: CutSet, starts: Floats, axis: int) -> None:
    """They lie beyond the planes of one another, and are so curved that a search may slip."""
    cut.extend(list(starts))
    for u in starts:
        if all(abs(region.u[axis] - u[axis]) > SLACK for region in cut.regions):
            nearer = np.where(np.arange(len(u)) == axis, u, _ALIKE / _BEYOND * u)
            if cut.surface.probe(nearer[None])[0] <= 0:
                found.unexplained = nearer


def try_cases(found: Searches) -> None:
    """A mode may be far worse in some case, such as a sector, than its slopes tell."""
    cuts = [tuple(cut.surface.modes) for cut in found.cuts if found.names and cut.regions]
    if cuts and (reach := found.reach()) is not None and found.run.affords(2 * _CASES):
        with contextlib.suppress(OutOfBudget):
            for u in from_worst_cases(
                functools.partial(_finite, found), cuts, Source(found.run, "cases"), _CASES
            ):
                if found.explain(u[None]) and not found.explained(u):
                    if found.run.affords(2 * len(u)):
                        u = pared(found.run.gate.probe, u, np.arange(len(u)))[0]
                    nearer = np.linalg.norm(u) < reach - PROBE_BEYOND
                    found.explain(u[None], must_count=bool(nearer))


def _finite(found: Searches, u: Floats) -> Floats:
    return np.nan_to_num(found.table(u), nan=np.inf)


def send_scouts(found: Searches) -> None:
    """Send scouts after a search that failed, and where failed runs count as failures."""
    run = found.run
    crashes = run.definition.on_error == "fail"
    if not (crashes or found.failures) or (reach := found.reach()) is None:
        return
    calls = _SCOUTS + _CALLS_TO_FOLLOW + _GRADIENTS_TO_FOLLOW * run.space.dim
    if not run.affords(_SCOUTS):
        raise OutOfBudget
    evidence = Evidence(run, run.gate.n_evals + calls)
    for region, _ in found.regions:
        if len(region.planes) == 1:
            evidence.failure.add(region.u)
    known, pf = len(evidence.failure.centres), float(special.ndtr(PROBE_BEYOND - reach))
    if without := [cut for cut in found.cuts if found.names and not cut.regions]:
        cuts = [tuple(cut.surface.modes) for cut in without]
        for u in from_worst_cases(functools.partial(_finite, found), cuts, evidence.source):
            evidence.examine(u[None])
        found.blind = _varying(found, [cut for cut in without if cut.is_flat], evidence.source)
        evidence.until = run.gate.n_evals + calls
    scout(evidence, pf, _SCOUTS)
    centres = evidence.failure.centres[known:]
    centres = centres[np.linalg.norm(centres, axis=1) < reach]
    found.explain(centres, known_to_fail=True)
    for u in centres:  # that of a region along a ridge may itself be just safe
        if not found.explained(u) and np.linalg.norm(u) < _ALIKE * (reach - PROBE_BEYOND):
            found.unexplained = u
    if evidence.failure.cut_short and not run.affords(run.space.dim + _SCOUTS):
        raise OutOfBudget


def ending_soon(found: Searches) -> Floats | None:
    """Planes count all that lies beyond them, but a band or a window has a far side."""
    regions = [(cut, region) for cut in found.cuts for region in cut.regions]
    wedges = [Wedge.of(region.planes) for _, region in regions]
    least = _WORTH_A_PROBE * sum(wedge.probability for wedge in wedges)
    for (cut, region), wedge in zip(regions, wedges, strict=True):
        if not least < wedge.probability < 0.5 or (mean := wedge.centre) is None:
            continue
        u, modes = region.u + _DEPTHS * (mean - region.u), cut.surface.modes or [0]
        if found.run.affords(1) and np.any(found.table(u[None])[0, modes] > 0):
            return u
    return None


def _varying(found: Searches, flat: list[CutSet], source: Source) -> CutSet | None:
    """One of these that has no slope to follow, though it does not stay the same."""
    if not flat:
        return None
    table = found.table(_SPREAD * source.normals(3 * _SCOUTS))
    margins = (table[:, cut.surface.modes].max(axis=1) for cut in flat)
    return next((c for c, g in zip(flat, margins, strict=True) if np.any(g != g[0])), None)


def _mirrored(u: Floats) -> Floats:
    """With the sign of one of its leading inputs changed, or of two."""
    order = np.argsort(-np.abs(u), kind="stable")
    axes = order[np.abs(u[order]) > SLACK].tolist()
    sets = [*zip(axes[:_MIRRORED]), *itertools.combinations(axes[:_MIRRORED_IN_PAIRS], 2)]
    sets = [own for own in sets if len(own) < len(axes)]  # the far side is tried anyway
    signs = [np.where(np.isin(np.arange(len(u)), own), -1, 1) for own in sets]
    return np.reshape(signs, (-1, len(u))) * u
