"""What the scouts say of a curve: a region that stops short of failure counts higher up."""

import contextlib
import dataclasses
import functools
import math
from typing import TypeVar

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.regions.atlas import OutOfCalls
from relkit.regions.evidence import Evidence
from relkit.regions.following import Follower
from relkit.results.combined_curves import CutTally
from relkit.results.curves import Tally
from relkit.results.result import Result, tally_of
from relkit.sampling.mixtures import along

R = TypeVar("R", bound=Result)

# A scout is out of place if it lies so many standard deviations short of where the known regions
# have its value. The nearest to failure of those are followed, within so many calls and gradients.
_SHORT, _FOLLOWED, _CALLS, _GRADIENTS = 1.5, 4, 400, 5


def with_checked_curve(evidence: Evidence, result: R) -> R:
    """Its curve ends where a region begins that holds more than the band allows for."""
    tally, gate, centres = tally_of(result), evidence.run.gate, evidence.failure.centres
    if tally is None or result.method == "monte_carlo" or not (evidence.seen and centres.any()):
        return result
    u, margins = (np.concatenate(part) for part in zip(*evidence.seen, strict=True))
    scores, axes = gate.scores_at(margins), centres[centres.any(axis=1)]
    gone = (along(u, axes) / np.linalg.norm(axes, axis=1)).max(axis=1)
    betas = _betas(tally, scores)
    safe = np.isfinite(margins) & (margins > 0)
    strays = np.flatnonzero(safe & (gone < betas - _SHORT) & (betas > _SHORT))
    evidence.until = gate.n_evals + _CALLS + _GRADIENTS * u.shape[1]
    with contextlib.suppress(OutOfCalls):
        order = strays[np.argsort(margins[strays], kind="stable")]
        ranks = np.geomspace(1, len(order) or 1, _FOLLOWED).astype(int) - 1
        for i in order[np.unique(ranks)[: len(order)]]:
            margin = functools.partial(
                lambda level, u: evidence.failure.margin(u) - level, margins[i]
            )
            centre = Follower(margin, math.inf, lambda _: False).from_point(u[i], 0.0)
            assert centre is not None
            high = tally.estimate(scores[i]).interval.bounds(0.95)[1]
            if special.ndtr(-np.linalg.norm(centre)) > high and _short(centre, axes):
                own = strays[u[strays] @ centre >= centre @ centre]
                end = scores[own].min(initial=scores[i])
                return dataclasses.replace(result, _tally=CutTally(tally, float(end)))
    return result


def _betas(tally: Tally, scores: Floats) -> Floats:
    grid = np.unique(tally.grid())
    grid = grid[np.isfinite(grid)][:: 1 + len(grid) // 20]
    pf = np.array([tally.estimate(score).pf for score in grid]).clip(1e-300, 0.5)
    return np.interp(scores, grid, -special.ndtri(pf)) if len(grid) else np.zeros(len(scores))


def _short(centre: Floats, axes: Floats) -> bool:
    """Whether it lies well off the direction of every known region."""
    gone = (axes @ centre / np.linalg.norm(axes, axis=1)).max()
    return bool(gone < np.linalg.norm(centre) - _SHORT)
