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
from relkit.regions.check import adapted, checked
from relkit.regions.evidence import Evidence
from relkit.results.result import WeightedResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.aiming import Aim
from relkit.sampling.lines import grid_between, integrate_lines, weighed
from relkit.sampling.rays import Lines
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch

_NEGLECTED_TAIL = 1e-18
# So many rays foretell whether the target is within reach.
_TRIAL = 3000
# Aimed rays are few, so they can afford steps that meet a thin band.
_FINE_SPACING = 0.1
_AIMED = " Even directions fell short, so the run aimed new ones at all that its check found."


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
        Look for failure regions that the run has lost. If there are any, or the target is out of
        reach, aim new rays at the regions; a run of `n` rays is flagged instead. With False, this
        is the published algorithm and nothing more.

    Examples
    --------
    >>> round(rk.directional_sampling(rk.benchmarks.get("hyperbolas").problem, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    check = _checks.flag("check", check)
    goal = Goal(n, target_cov)
    with Run("directional_sampling", arguments, goal.default_budget) as run:
        repairs = check and goal.n is None and not run.definition.dynamic

        def repair(evidence: Evidence) -> WeightedResult | None:
            if (found := adapted(evidence, result, None)) is None:
                return None
            part = run.within(run.method, "repair")
            return _along_rays(part, goal, min(spacing, _FINE_SPACING), Aim(found[0].mixture))

        with quietly():
            result = _along_rays(run, goal.on_trial(_TRIAL) if repairs else goal, spacing, None)
        return checked(run, result, check, repair=repair if repairs else None)


def _along_rays(run: Run, goal: Goal, spacing: float, aim: Aim | None) -> WeightedResult:
    dim, source = run.space.dim, Source(run, "rays")
    origin = np.zeros((1, dim))
    grid = grid_between(0, math.sqrt(special.chdtri(dim, _NEGLECTED_TAIL)), spacing)
    at_origin = run.gate.margins(float(run.gate.scores(origin)[0]))

    def trace(count: int) -> tuple[Batch, Lines]:
        z = aim.mixture.draw(source, count) if aim else source.normals(count)
        lines = Lines(run, origin, z / np.linalg.norm(z, axis=1, keepdims=True))
        segments = lines.failing(grid, max(-1e150, min(at_origin, 1e150)))
        low, high = (special.chdtrc(dim, t.clip(0) ** 2) for t in (segments.low, segments.high))
        (log_weights, u), _ = weighed(
            lines, segments, (low, high), lambda p, _: special.chdtri(dim, p) ** 0.5, source
        )
        if aim:
            log_weights -= aim.log_ratio(lines.directions, run.gate.threads)
        return Batch(log_weights, u), lines

    note = "Each sample is a line." + _AIMED * bool(aim)
    result, _ = integrate_lines(
        run, goal, trace, grid, lambda t: special.chdtrc(dim, t**2), None, note
    )
    return result
