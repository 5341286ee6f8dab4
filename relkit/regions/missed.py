"""Scouts for the regions that design points leave out, sent only where there is a sign of some.

The signs are an input that no design point depends on, and several design points of one model.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.regions import scouts
from relkit.regions.atlas import OutOfCalls
from relkit.regions.audit import Audit, density_around
from relkit.regions.evidence import Evidence
from relkit.regions.idle import scout_idle
from relkit.regions.multinormal import Wedge
from relkit.regions.peaks import Peaks
from relkit.regions.scouting import RARE
from relkit.regions.searches import SLACK, Searches
from relkit.regions.surface import OutOfBudget
from relkit.regions.walls import each_at

# An input is idle if its slope is below this share of the steepest at every design point.
_IDLE = 1e-3
# A move by one deviation must then change the margin by less than this many deviations' worth.
_HARDLY = 0.01
# So many scouts for each idle input, up to the second number, vary those alone. So many more vary
# all inputs, each with a twin that has the idle ones at their medians.
_FOR_EACH_IDLE, _MOST_IDLE, _TWINS = 40, 160, 15
# So many put them all this share of beta to either side, and the rest as far towards failure.
_CORNERS, _SHORT = 16, 0.75
# If they act, so many scouts look for their case, and a tour of so many calls for their peak.
_CASES, _TOUR = 100, 90
# So many design points of one model may be a sample of many. Then waves go until one finds no
# more. Three of a wave's scouts pass any plane as near as those.
_SEVERAL, _WAVE, _MOST_WAVES = 3, 220, 8
# Following takes up to so many calls and gradients, for the idle inputs or for a wave.
_CALLS, _GRADIENTS = 2000, 30
# Regions without a design point flag the result if they add this share to pf, which is more than
# the tangent planes of a sound result are usually off.
_TOO_MUCH = 0.3
# A region is narrow if most of so many points are safe, at a depth that leaves exp(-3) of a plane.
_TRIALS, _DEPTH = 9, 3.0


def look_for_missed(found: Searches) -> None:
    """Add their design points. If they have none and count, tell `found` where they are."""
    if found.reach() is None or found.unexplained is not None or _pf(found) >= RARE:
        return
    evidence, first = Evidence(found.run, found.run.gate.n_evals), found.regions
    try:
        if len(idle := _idle(found)):
            with _following(found, evidence):
                _scout_cases(evidence, idle, _pf(found))
        for _ in range(_MOST_WAVES):
            before = len(found.regions)
            if max(len(cut.regions) for cut in found.cuts) >= _SEVERAL:
                with _following(found, evidence):
                    _send_wave(evidence, _pf(found))
            if len(found.regions) == before:
                break
        else:
            found.too_many = True
        _measure(found, evidence)
        _try_added(found, [region.u for region, _ in first])
    except (OutOfCalls, OutOfBudget):
        found.unscouted = True


def _pf(found: Searches) -> float:
    return sum(Wedge.of(region.planes).probability for region, _ in found.regions)


def _idle(found: Searches) -> Indices:
    """Not those that merely have a small weight, or that bend the limit state."""
    slopes, nearest = np.abs([region.slope for region, _ in found.regions]), found.regions[0][0]
    axes = np.flatnonzero(np.all(slopes <= _IDLE * slopes.max(axis=1, keepdims=True), axis=0))
    if len(axes) == 0:
        return axes
    moves = np.where(np.arange(len(axes)) % 2, -1.0, 1.0)
    changes = nearest.surface.probe(each_at(nearest.u, axes, nearest.u[axes] + moves))
    changes -= nearest.surface.probe(nearest.u[None])
    foretold = moves * nearest.slope[axes]
    linear = np.abs(changes - foretold) < np.abs(foretold) / 2
    return axes[~(linear | (np.abs(changes) > _HARDLY * np.linalg.norm(nearest.slope)))]


@contextlib.contextmanager
def _following(found: Searches, evidence: Evidence) -> Iterator[None]:
    """The evidence knows the design points, and searches start in the regions that it adds."""
    atlas, run, pf = evidence.failure, found.run, _pf(found)
    for region, _ in found.regions:
        atlas.add_known(region.u, region.planes)
    evidence.until = run.gate.n_evals + _CALLS + _GRADIENTS * run.space.dim
    known = len(atlas.centres)
    yield
    if run.gate.n_evals + run.space.dim + _TWINS > run.max_evals:
        raise OutOfBudget
    for number in atlas.counting(pf):
        u = atlas.centres[number]  # a search would slip out of walls, or off a ridge
        if number >= known and number not in atlas.bounds and not found.explained(u):
            found.search_from(u)


def _scout_cases(evidence: Evidence, idle: Indices, pf: float) -> None:
    space, beta, atlas = evidence.run.space, scouts.beta_of(pf), evidence.failure
    evidence.idle, known = idle, len(atlas.centres)
    acts = scout_idle(evidence, pf, min(_FOR_EACH_IDLE * len(idle), _MOST_IDLE))
    if not acts and len(idle) > 1:  # a case may need them all far out at once
        signs = np.unique(np.sign(evidence.source.normals(_CORNERS)[:, idle]), axis=0)
        u = np.tile(_SHORT * atlas.centres[0], (len(signs) + 3, 1))
        u[1:, idle] = _SHORT * beta * np.vstack([signs, np.outer([1, -1], np.ones(len(idle)))])
        margins = evidence.examine(u)
        acts = not np.allclose(margins, margins[:1], equal_nan=True)
    if not acts:
        u = scouts.in_cases(space, evidence.source, _TWINS, beta)
        twins = np.where(np.isin(np.arange(space.dim), idle), 0.0, u)
        acts = not np.allclose(evidence.probe(u), evidence.probe(twins), equal_nan=True)
    if acts:
        Peaks(evidence, pf).tour(_TOUR, atlas.centres[: min(known, 1)])
        u = scouts.in_cases(space, evidence.source, _CASES, beta)
        evidence.examine(u[atlas.reach(u) < 1])
        evidence.follow(pf)


def _send_wave(evidence: Evidence, pf: float) -> None:
    atlas = evidence.failure
    known = atlas.relevant(pf)
    wide = scouts.width_for(np.linalg.norm(known, axis=1).min()) * evidence.source.normals(_WAVE)
    u = np.vstack([scouts.crosses(evidence.source, known, _WAVE // 4), wide])
    evidence.examine(u[atlas.reach(u) < 1])
    evidence.follow(pf)


def _measure(found: Searches, evidence: Evidence) -> None:
    """Sample the regions that have no design point."""
    atlas, pf = evidence.failure, _pf(found)
    numbers = np.array([n for n in atlas.counting(pf) if not found.explained(atlas.centres[n])])
    if len(numbers) == 0:
        return

    def left_out(u: Floats) -> NDArray[np.bool_]:
        return ~np.any([region.explains(u, SLACK) for region, _ in found.regions], axis=0)

    evidence.until = np.inf
    density = density_around(atlas.centres[numbers], atlas.boxed(numbers))
    audit = Audit(evidence, atlas, density, left_out)
    if (measure := audit.settle(_TOO_MUCH * pf, _TOO_MUCH * pf)) is None:
        raise OutOfBudget
    if measure.value > _TOO_MUCH * pf:
        found.unexplained = audit.failures[np.square(audit.failures).sum(axis=1).argmin()]


def _try_added(found: Searches, first: list[Floats]) -> None:
    """The planes of a region on a bump count far more than it holds."""
    region, pf = found.regions[0][0], _pf(found)
    if len(region.planes) > 1 or any(np.array_equal(region.u, u) for u in first):
        return
    (alpha, beta), dim = region.planes[0], len(region.u)
    if Wedge.of(region.planes).probability > _TOO_MUCH * pf:
        z = np.random.default_rng(0).standard_normal((_TRIALS, dim))
        u = region.u + z + np.outer(_DEPTH / beta - z @ alpha, alpha)
        if 2 * len(safe := u[region.surface.probe(u) > 0]) > _TRIALS:
            found.narrow = safe[0]
