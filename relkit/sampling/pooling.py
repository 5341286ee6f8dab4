"""Subset simulation to a target c.o.v., by pooling independent runs."""

import dataclasses
import math

import numpy as np

from relkit.results.combined_curves import PooledTally
from relkit.results.intervals import Binomial, Estimate, LogStudent
from relkit.results.result import Result, SubsetResult, failures_of, tally_of
from relkit.running.run import Run
from relkit.sampling.levels import descend
from relkit.sampling.moves import Move
from relkit.sampling.stopping import Goal

_SMALLEST_RUN = 500


def pool_subset_runs(run: Run, goal: Goal, n: int, move: Move, pilot: SubsetResult) -> Result:
    """Independent runs, pooled by their sizes until the target is met."""
    runs: list[SubsetResult] = []
    sizes: list[int] = []
    pooled = Estimate(0.0, math.inf, Binomial(0, 0))
    while pooled.cov > goal.target:
        needed = n if not runs else 1.1 * sum(sizes) * (goal.calls_for(pooled.cov**2) - 1)
        size = int(
            min(
                max(needed, n / 2),
                2 * n,
                (run.max_evals - run.gate.n_evals) / (len(pilot.levels) + 1),
            )
        )
        if size < _SMALLEST_RUN:
            break
        result = descend(run.within(run.method, f"run {len(runs)}"), size, 0.1, move)
        if result.pf == 0:
            return result
        runs.append(result)
        sizes.append(size)
        parts = np.array(sizes) / sum(sizes) * [each.pf for each in runs]
        pf = float(parts.sum())
        cov = float(np.linalg.norm(parts / pf * [each.cov for each in runs]))
        ancestors = 1 / float(
            np.square(parts / pf) @ [1 / each.effective_ancestors for each in runs]
        )
        pooled = Estimate(pf, cov, LogStudent(pf, cov, max(2.0, ancestors - 1)))
    doubt = f"max_evals allows only a c.o.v. of {(pooled if runs else pilot).cov:.2g}. Raise it."
    if not runs:
        return dataclasses.replace(pilot, converged=False, message=doubt)

    samples = [failures_of(each) for each in runs]
    u = np.vstack([part.u for part in samples])
    weights = np.concatenate(
        [size * part.weights for size, part in zip(sizes, samples, strict=True)]
    )
    families = np.concatenate([part.families + i * max(sizes) for i, part in enumerate(samples)])  # type: ignore[operator]
    return run.result(
        Result,
        doubt=doubt if pooled.cov > goal.target else None,
        note=f"Pooled {len(runs)} independent runs with {type(move).__name__} moves.",
        failure_samples=run.failures(
            u, np.arange(len(u)), pooled.pf, weights=weights, families=families
        ),
        estimate=pooled,
        tally=PooledTally(
            tuple(filter(None, map(tally_of, runs))),
            np.array(sizes) / sum(sizes),
            run.gate.criterion.limit,
            pooled,
        ),
    )
