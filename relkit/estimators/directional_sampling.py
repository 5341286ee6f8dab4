"""Directional sampling: exact integration along random rays."""

import math
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit.errors import quietly
from relkit.problems.problem import Problem
from relkit.regions.check import checked
from relkit.results.result import WeightedResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.lines import grid_between, integrate_lines, weighed
from relkit.sampling.rays import Lines
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch

_NEGLECTED_TAIL = 1e-18


@shared_arguments
def directional_sampling(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    spacing: float = 0.5,
    check: bool = True,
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
    n, target_cov
        As for `importance_sampling`. `n` counts rays, each of which takes about 20 calls.
    spacing : float
        As for `line_sampling`.
    check : bool
        Look for failure regions that the run has lost, and flag it. With False, this is the
        published algorithm and nothing more.

    Examples
    --------
    >>> round(rk.directional_sampling(rk.benchmarks.get("hyperbolas").problem, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    check = _checks.flag("check", check)
    goal = Goal(n, target_cov)
    with Run("directional_sampling", arguments, goal.default_budget) as run:
        dim, source = run.space.dim, Source(run, "rays")
        origin = np.zeros((1, dim))
        grid = grid_between(0, math.sqrt(special.chdtri(dim, _NEGLECTED_TAIL)), spacing)
        at_origin = run.gate.margins(float(run.gate.scores(origin)[0]))

        def trace(count: int) -> tuple[Batch, Lines]:
            z = source.normals(count)
            lines = Lines(run, origin, z / np.linalg.norm(z, axis=1, keepdims=True))
            segments = lines.failing(grid, max(-1e150, min(at_origin, 1e150)))
            low, high = (special.chdtrc(dim, t.clip(0) ** 2) for t in (segments.low, segments.high))
            return weighed(
                lines, segments, (low, high), lambda p, _: special.chdtri(dim, p) ** 0.5, source
            )

        with quietly():
            result = integrate_lines(
                run, goal, trace, grid, lambda t: special.chdtrc(dim, t**2), None
            )
        return checked(run, result, check)
