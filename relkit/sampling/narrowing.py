"""Subset simulation on the inputs' scatter, which asks of the model only whether it fails.

Failure is common if the inputs scatter widely. Each level narrows them, counts the samples that
still fail, and lets those multiply by Markov chains. So it measures a mode with countless regions,
such as any k of n parts, even where another mode hides its values. A failure that would be safe
farther out along its ray is counted too seldom.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.results.intervals import Estimate, LogStudent
from relkit.results.result import Result
from relkit.running.run import Run
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal

Fails = Callable[[Floats], NDArray[np.bool_]]

# A level should keep this share of its samples. One that keeps too few is made again.
_KEPT, _FEWEST_KEPT = 0.5, 0.12
# Levels step evenly in the inverse of the width, at first by this much.
_FIRST_STEP, _MOST_LEVELS = 0.03, 150
# In a corner chains move slowly, so only one state in so many is kept.
_FIRST_SPREAD, _ACCEPTED, _THINNING = 0.6, 0.35, 3
# All chains are equally long, so a level may have only this share of its size.
_NEARLY = 0.75
# The trend of so many levels foretells the end to within this factor.
_TREND, _TREND_ERROR = 4, 300
# The first level has so many times the samples of the others, since few of them may fail.
_FIRST_LEVEL = 3
# Runs that are pooled have so many samples a level, and fewer only for want of calls.
_POOLED_SIZE, _SMALLEST_SIZE, _CALLS_EACH = 2000, 150, 100
# Of so many failures, this share must still fail when they are moved farther out.
_RAY_TRIALS, _ON_RAYS = 300, 0.95


class Narrowed(NamedTuple):
    """Failures of equal weight, and which of the `starts` each descends from."""

    pf: float
    u: Floats
    families: Indices
    starts: int

    @property
    def cov(self) -> float:
        return _cov(np.bincount(self.families) / max(len(self.u), 1), self.starts)


def _cov(shares: Floats, starts: int) -> float:
    return math.sqrt(max(float(shares @ shares) - 1 / starts, 1 / starts))


def narrowed(fails: Fails, source: Source, size: int, width: float, floor: float = 0.0) -> Narrowed:
    """From samples so wide, with `size` a level. 0 if it is bound to end below `floor`."""
    v = source.normals(starts := _FIRST_LEVEL * size)
    families = np.flatnonzero(fails(width * v))
    v, pf, inverse = v[families], len(families) / starts, 1 / width
    step, spread, course = _FIRST_STEP, _FIRST_SPREAD, [(inverse, pf)]
    for _ in range(_MOST_LEVELS):
        if pf <= floor or _foretold(course) < floor / _TREND_ERROR:
            break
        if inverse >= 1:
            return Narrowed(pf, v, families, starts)
        v, seeds, spread = _multiplied(fails, source, v, inverse, size, spread)
        families = families[seeds]
        tried = min(step, 1 - inverse)
        kept = fails(v / (inverse + tried))
        if kept.mean() < _FEWEST_KEPT and tried > _FIRST_STEP / 8:
            step = tried / 2
            continue
        step = tried * min(math.log(_KEPT) / math.log(np.clip(kept.mean(), 0.01, 0.9)), 2)
        inverse = 1.0 if tried == 1 - inverse else inverse + tried
        v, families, pf = v[kept], families[kept], pf * float(kept.mean())
        course.append((inverse, pf))
    return Narrowed(0.0, v[:0], families[:0], starts)


def _foretold(course: list[tuple[float, float]]) -> float:
    """The log of a small probability falls about linearly with the inverse of the variance."""
    if len(course) <= _TREND:
        return 1.0
    (then, earlier), (now, pf) = course[-1 - _TREND], course[-1]
    return float(pf * (pf / earlier) ** ((1 - now**2) / (now**2 - then**2)))


def _multiplied(
    fails: Fails, source: Source, v: Floats, inverse: float, size: int, spread: float
) -> tuple[Floats, Indices, float]:
    """About `size` states, the seed of each, and the spread that the next chains should take."""
    states = [v]
    while len(states) * len(v) < _NEARLY * size:
        for _ in range(_THINNING):
            moved = math.sqrt(1 - spread**2) * v + spread * source.normals(len(v))
            accepted = fails(moved / inverse)
            v = np.where(accepted[:, None], moved, v)
            spread = min(spread * math.exp((accepted.mean() - _ACCEPTED) / 2), 1.0)
        states.append(v)
    return np.vstack(states), np.tile(np.arange(len(v)), len(states)), spread


def pool_narrowed_runs(run: Run, goal: Goal, width: float) -> Result | None:
    """Independent runs until the target is met. None if the method does not suit the model."""

    def fails(u: Floats) -> NDArray[np.bool_]:
        if not run.affords(len(u)):
            raise _Spent
        margins = run.gate.probe(u)
        return np.where(np.isnan(margins), run.definition.on_error == "fail", margins <= 0)

    runs: list[Narrowed] = []
    source, cov = Source(run, "narrowing"), math.inf
    size = int(min(_POOLED_SIZE, (run.max_evals - run.gate.n_evals) / _CALLS_EACH))
    try:
        while cov > goal.target and size >= _SMALLEST_SIZE:
            new = narrowed(fails, source, size, width)
            if not (new.pf and _holds_farther_out(fails, source, new.u, width)):
                return None
            runs.append(new)
            cov = _pooled(runs)[1]
    except _Spent:
        pass
    if not runs:
        return None
    pf, cov, weights, families = _pooled(runs)
    u, freedom = np.vstack([each.u for each in runs]), max(2.0, 1 / cov**2 - 1)
    doubt = f"max_evals allows only a c.o.v. of {cov:.2g}. Raise it."
    return run.result(
        Result,
        doubt=doubt if cov > goal.target else None,
        note=f"Pooled {len(runs)} independent runs that narrow the inputs' scatter.",
        failure_samples=run.failures(u, np.arange(len(u)), pf, weights=weights, families=families),
        estimate=Estimate(pf, cov, LogStudent(pf, cov, freedom)),
    )


class _Spent(Exception):
    pass


def _holds_farther_out(fails: Fails, source: Source, u: Floats, width: float) -> bool:
    u = u[:: 1 + len(u) // _RAY_TRIALS]
    return bool(fails(u * width ** source.uniforms(len(u), 1)).mean() >= _ON_RAYS)


def _pooled(runs: list[Narrowed]) -> tuple[float, float, Floats, Indices]:
    """pf, its c.o.v., and the failures' weights and families."""
    weights = np.concatenate([np.full(len(r.u), r.pf / len(r.u) / len(runs)) for r in runs])
    families = np.concatenate([r.families + i * r.starts for i, r in enumerate(runs)])
    shares = np.bincount(families, weights / weights.sum()).astype(float)
    return float(weights.sum()), _cov(shares, len(runs) * runs[0].starts), weights, families
