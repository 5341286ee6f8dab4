"""Lines as weighted samples: each weighs as much as its failing stretches."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from relkit import _checks
from relkit._types import Floats
from relkit.results.result import WeightedResult
from relkit.running.run import Run
from relkit.sampling.rays import EXTRA_CALLS, Lines, Segments
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch, WeightedSampler

_BATCH_NUMBERS = 2**21
# Failed runs count as failures if they can add no more than this share to pf. One with so much
# probability beyond it on its line stops the run at once.
_UNDEFINED_SHARE, _NEVER_FAR = 1e-3, 1e-3
# Thin stretches that the grid steps over may hold this share of pf, or lie within so many standard
# errors of nothing.
_MAY_MISS, _SURE = 0.15, 3.0


def grid_between(low: float, high: float, spacing: float) -> Floats:
    if _checks.positive("spacing", spacing) < 1e-3:
        raise ValueError(f"spacing must be at least 0.001, not {spacing:g}")
    return np.linspace(low, high, max(3, math.ceil((high - low) / spacing) + 1))


def weighed(
    lines: Lines,
    segments: Segments,
    tails: tuple[Floats, Floats],
    position: Callable[[Floats, Any], Floats],
    source: Source,
) -> tuple[Batch, Lines]:
    """Each line's probability of failure, and a point drawn from its failing segments."""
    count, masses = len(lines.origins), np.abs(tails[0] - tails[1])
    totals = np.bincount(segments.line, masses, count)
    pick, depth = source.uniforms(count, 2).T
    shares = masses / np.maximum(totals[segments.line], 1e-320)
    lines.missed += np.bincount(segments.line, shares * segments.missed(lines.grid), count)
    edges, hit = np.cumsum(shares), np.flatnonzero(totals > 0)
    first, last = (np.searchsorted(segments.line, hit, side) for side in ("left", "right"))
    chosen = np.searchsorted(edges, edges[first] - shares[first] + pick[hit]).clip(first, last - 1)
    p = tails[0][chosen] + depth[hit].clip(1e-3, 1 - 1e-12) * (tails[1] - tails[0])[chosen]
    u, log_weights = np.zeros(lines.origins.shape), np.full(count, -np.inf)
    u[hit], log_weights[hit] = lines.points(hit, position(p, chosen)), np.log(totals[hit])
    return Batch(log_weights, u), lines


class _Undefined:
    """Lines run far out, where a model may break down. That stops the run only if it may matter."""

    def __init__(self, run: Run, at_stake: Callable[[Floats], Floats]) -> None:
        self._run, self._at_stake = run, at_stake
        self._total = self._largest = 0.0
        self._point: Floats | None = None

    def add(self, lines: Lines) -> None:
        if not lines.undefined:
            return
        line, t = (np.array(column) for column in zip(*lines.undefined, strict=True))
        stakes = self._at_stake(t)
        by_line = np.zeros(len(lines.origins))
        np.maximum.at(by_line, line, stakes)
        self._total += by_line.sum()
        if stakes[worst := stakes.argmax()] >= self._largest:
            self._largest, self._point = stakes[worst], lines.points(line[[worst]], t[[worst]])
        if self._largest > _NEVER_FAR:
            self.require_below(0.0)

    def require_below(self, probability: float) -> None:
        if self._point is not None and self._total > probability:
            self._run.gate.scores(self._point)  # which raises the error


def integrate_lines(
    run: Run,
    goal: Goal,
    trace: Callable[[int], tuple[Batch, Lines]],
    grid: Floats,
    beyond: Callable[[Floats], Floats],
    doubt: str | None,
    note: str = "Each sample is a line.",
    rare: Callable[[], tuple[Floats, Floats]] | None = None,
) -> tuple[WeightedResult, float]:
    """`beyond` gives the probability that lies farther out on a line than some distance, and `rare`
    the weights of some heavy lines, with the shares of all lines that they stand for.

    With the result comes what its error bar allows for those."""
    unresolved, neglected = 0, float(beyond(grid[-1]))
    undefined = _Undefined(run, lambda t: beyond((np.abs(t) - (grid[1] - grid[0])).clip(0)))

    missed: list[Floats] = [np.empty(0)]

    def draw(first: int, count: int) -> Batch:
        nonlocal unresolved
        batch, lines = trace(count)
        unresolved += lines.unresolved
        undefined.add(lines)
        missed.append(np.exp(batch.log_weights) * lines.missed)
        return batch

    sampler = WeightedSampler(run)
    size = max(8, _BATCH_NUMBERS // (len(grid) * run.space.dim))
    goal = Goal(100, None) if doubt else goal
    pursue = functools.partial(sampler.pursue, goal, draw, min(size, 4096), len(grid) + EXTRA_CALLS)
    shortfall = pursue()
    if rare and not (doubt or shortfall):
        sampler.allow_for(*rare())
        shortfall = pursue()
    undefined.require_below(_UNDEFINED_SHARE * sampler.estimate().pf * sampler.trials)
    if unresolved > 0.01 * sampler.trials:
        doubt = "The lines cross the limit state too often to locate it. Use subset_simulation."
    thin = np.concatenate(missed)
    if thin.sum() > max(
        _MAY_MISS * sampler.estimate().pf * len(thin), _SURE * np.linalg.norm(thin)
    ):
        doubt = doubt or (
            "The lines step over a region that is thinner than their spacing, so pf is too small. "
            "Give a finer spacing, or use estimate."
        )
    if not doubt and 0 < sampler.estimate().pf < 20 * neglected:
        doubt = (
            f"The lines were followed only far enough for a pf of {20 * neglected:.0e} or more. "
            "Use another method or, for line_sampling, give towards= farther out."
        )
    return sampler.result(WeightedResult, doubt or shortfall, note), sampler.unseen()
