"""Line sampling and directional sampling: exact integration along random lines."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit._types import Floats
from relkit.estimators.design_points import Search, search_widely
from relkit.estimators.rays import EXTRA_CALLS, Lines, Segments
from relkit.estimators.run import Run
from relkit.estimators.source import Source
from relkit.estimators.stopping import Goal
from relkit.estimators.weighted import DEFAULT_BUDGET, Batch, WeightedSampler
from relkit.problems.problem import Problem
from relkit.results.result import WeightedResult

_BATCH_NUMBERS = 2**21
_NEGLECTED_TAIL = 1e-18


def line_sampling(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    towards: Any = None,
    spacing: float = 1.5,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> WeightedResult:
    """Integrate exactly along random lines that are parallel to the direction of failure.

    It is very precise for a limit state that is nearly a plane, with any number of inputs. It
    misses failure regions that lie across that direction, and says so if its search finds one.

    Parameters
    ----------
    problem : Problem
    n, target_cov, rng, threads, progress, max_evals
        As for `importance_sampling`. `n` counts lines, each of which takes about 15 calls.
    towards : dict or array_like, optional
        A physical point near the limit state. The default is the design point.
    spacing : float
        Of the points tried on each line, in standard deviations. Thinner regions may be missed.
    executor, checkpoint
        As for `monte_carlo`.

    Examples
    --------
    >>> f"{rk.line_sampling(rk.benchmarks.get('linear_1000').problem, rng=1).pf:.2e}"
    '1.27e-10'
    """
    arguments = dict(locals())
    goal = Goal(n, target_cov, DEFAULT_BUDGET)
    with Run("line_sampling", arguments, goal.default_budget) as run:
        doubt, dim = None, run.gate.inputs.dim
        if towards is None:
            search = search_widely(run)
            doubt = search.doubt or search.shortfall or _other_regions(search) or _failed_runs(run)
            points = [max(abs(point.beta), 1) * point.alpha for point in search.found]
            target = points[0] if points else 5 * np.eye(dim)[0]
        else:
            target = run.standard_points("towards", towards)[0]
        distance = float(np.linalg.norm(target))
        if distance == 0:
            raise ValueError("towards is the median itself, which gives no direction")
        direction, source = target / distance, Source(run, "lines")
        grid = _grid(-distance - 3, distance + 3, spacing)

        def trace(count: int) -> tuple[Batch, Lines]:
            z = source.normals(count)
            lines = Lines(
                run, z - np.einsum("ij,j->i", z, direction)[:, None] * direction, direction
            )
            segments = lines.failing(grid)
            # Probabilities are differences of the tail that the segment lies in.
            side = np.where(segments.low > -segments.high, 1.0, -1.0)
            tails = special.ndtr(-side * segments.low), special.ndtr(-side * segments.high)
            return _batch(lines, segments, tails, lambda p, i: -side[i] * special.ndtri(p), source)

        return _result(run, goal, trace, grid, float(special.ndtr(-grid[-1])), doubt)


def directional_sampling(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    spacing: float = 0.5,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> WeightedResult:
    """Integrate exactly along rays from the origin in random directions.

    It needs no search and finds failure regions of any shape, but only with a handful of inputs.

    Parameters
    ----------
    problem : Problem
    n, target_cov, rng, threads, progress, max_evals
        As for `importance_sampling`. `n` counts rays, each of which takes about 20 calls.
    spacing : float
        As for `line_sampling`.
    executor, checkpoint
        As for `monte_carlo`.

    Examples
    --------
    >>> round(rk.directional_sampling(rk.benchmarks.get("hyperbolas").problem, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    goal = Goal(n, target_cov, DEFAULT_BUDGET)
    with Run("directional_sampling", arguments, goal.default_budget) as run:
        dim, source = run.gate.inputs.dim, Source(run, "rays")
        origin = np.zeros((1, dim))
        grid = _grid(0, math.sqrt(special.chdtri(dim, _NEGLECTED_TAIL)), spacing)
        at_origin = float(run.gate.evaluate(origin, np.arange(1))[0]) - problem._limit

        def trace(count: int) -> tuple[Batch, Lines]:
            z = source.normals(count)
            lines = Lines(run, origin, z / np.linalg.norm(z, axis=1, keepdims=True))
            segments = lines.failing(grid, max(-1e150, min(at_origin, 1e150)))
            low, high = (special.chdtrc(dim, t.clip(0) ** 2) for t in (segments.low, segments.high))
            return _batch(
                lines, segments, (low, high), lambda p, _: special.chdtri(dim, p) ** 0.5, source
            )

        return _result(run, goal, trace, grid, _NEGLECTED_TAIL, None)


def _other_regions(search: Search) -> str | None:
    nearest, *others = search.found
    across = [point for point in others if abs(point.alpha @ nearest.alpha) < 0.9]
    if sum(special.ndtr(-abs(p.beta)) for p in across) < 0.01 * special.ndtr(-abs(nearest.beta)):
        return None
    return (
        f"There are {len(across)} more design point(s) across the direction of the lines, which "
        "the lines will miss. Use importance_sampling."
    )


def _failed_runs(run: Run) -> str | None:
    if run.problem._on_error != "fail" or not run.gate.services.n_errors:
        return None
    return "The search met failed runs, whose region the lines may miss. Use estimate."


def _grid(low: float, high: float, spacing: float) -> Floats:
    if _checks.positive("spacing", spacing) < 1e-3:
        raise ValueError(f"spacing must be at least 0.001, not {spacing:g}")
    return np.linspace(low, high, max(3, math.ceil((high - low) / spacing) + 1))


def _batch(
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


def _result(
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
    size = max(8, _BATCH_NUMBERS // (len(grid) * run.gate.inputs.dim))
    goal = Goal(100, None, DEFAULT_BUDGET) if doubt else goal
    shortfall = sampler.pursue(goal, draw, min(size, 4096), len(grid) + EXTRA_CALLS)
    if unresolved > 0.01 * sampler.trials:
        doubt = "The lines cross the limit state too often to locate it. Use subset_simulation."
    if not doubt and 0 < sampler.estimate().pf < 20 * neglected:
        doubt = (
            f"The lines were followed only far enough for a pf of {20 * neglected:.0e} or more. "
            "Use another method or, for line_sampling, give towards= farther out."
        )
    return sampler.result(WeightedResult, doubt or shortfall, "Each sample is a line.")
