"""Lines as weighted samples: each weighs as much as its failing stretches."""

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
    edges, hit = np.cumsum(shares), np.flatnonzero(totals > 0)
    first, last = (np.searchsorted(segments.line, hit, side) for side in ("left", "right"))
    chosen = np.searchsorted(edges, edges[first] - shares[first] + pick[hit]).clip(first, last - 1)
    p = tails[0][chosen] + depth[hit].clip(1e-3, 1 - 1e-12) * (tails[1] - tails[0])[chosen]
    u, log_weights = np.zeros(lines.origins.shape), np.full(count, -np.inf)
    u[hit], log_weights[hit] = lines.points(hit, position(p, chosen)), np.log(totals[hit])
    return Batch(log_weights, u), lines


def integrate_lines(
    run: Run,
    goal: Goal,
    trace: Callable[[int], tuple[Batch, Lines]],
    grid: Floats,
    neglected: float,
    doubt: str | None,
) -> WeightedResult:
    """`neglected` is the probability that lies beyond the grid."""
    unresolved = 0

    def draw(first: int, count: int) -> Batch:
        nonlocal unresolved
        batch, lines = trace(count)
        unresolved += lines.unresolved
        return batch

    sampler = WeightedSampler(run)
    size = max(8, _BATCH_NUMBERS // (len(grid) * run.space.dim))
    goal = Goal(100, None) if doubt else goal
    shortfall = sampler.pursue(goal, draw, min(size, 4096), len(grid) + EXTRA_CALLS)
    if unresolved > 0.01 * sampler.trials:
        doubt = "The lines cross the limit state too often to locate it. Use subset_simulation."
    if not doubt and 0 < sampler.estimate().pf < 20 * neglected:
        doubt = (
            f"The lines were followed only far enough for a pf of {20 * neglected:.0e} or more. "
            "Use another method or, for line_sampling, give towards= farther out."
        )
    return sampler.result(WeightedResult, doubt or shortfall, "Each sample is a line.")
