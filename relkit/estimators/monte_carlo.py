"""Direct Monte Carlo simulation, in constant memory."""

import math

import numpy as np

from relkit._resources import require_memory
from relkit._seeds import RNG
from relkit._types import Floats, Indices
from relkit.estimators.run import Run
from relkit.estimators.stopping import Goal
from relkit.problems.problem import Problem
from relkit.results.curves import IndependentTally, Snapshot
from relkit.results.intervals import Binomial, Estimate
from relkit.results.result import Result
from relkit.results.samples import FailureSamples

_TAIL = 10_000


def monte_carlo(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
) -> Result:
    """Estimate the failure probability by counting failures among independent samples.

    It assumes nothing about the model and its interval is exact, but a c.o.v. of 10% costs
    ``100 / pf`` calls. For rare failures use `subset_simulation`.

    Parameters
    ----------
    problem : Problem
    n : int, optional
        The number of samples.
    target_cov : float, optional
        Instead of `n`: sample until the coefficient of variation is this small. With neither,
        the target is 0.05.
    rng : int or numpy.random.Generator, optional
    threads : int, optional
        The default is every core. The result does not depend on it.
    progress : bool, optional
        The default shows a bar after a second, at a terminal or in a notebook.
    max_evals : int, optional
        The most model calls. For a `target_cov` the default is 1e8.

    Returns
    -------
    Result
        Its `failure_samples` are the first 100,000 failures, or as many as fit in 32 MB.

    Examples
    --------
    >>> problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(7, 1)}, lambda R, S: R - S)
    >>> round(rk.monte_carlo(problem, target_cov=0.005, rng=1).beta, 1)
    2.1
    """
    goal = Goal(n, target_cov, default_budget=10**8)
    with Run("monte_carlo", problem, rng, threads, progress, goal.budget(max_evals)) as run:
        stream = _Stream(run)
        shortfall = goal.pursue(stream, run.max_evals)
        estimate = stream.estimate()
        if stream.failures == 0:
            shortfall = (
                f"No sample of {stream.trials:,} failed, so pf is only known to lie below "
                f"{estimate.interval.bounds(0.95)[1]:.2e} (95% interval). "
                "Use more samples, or subset_simulation."
            )
        return run.result(
            Result,
            doubt=shortfall,
            note=f"{stream.failures:,} of {stream.trials:,} samples failed.",
            failure_samples=stream.failure_samples(),
            _estimate=estimate,
            _tally=stream.tally(),
        )


class _Stream:
    """Independent samples in their fixed order, and what is remembered of them."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.trials = self.failures = 0
        self._key = run.key("samples")
        self._limit = run.problem._limit
        self._room = run.room
        self._failed: list[Indices] = [np.empty(0, np.intp)]
        # The curve rests on the lowest scores, noted each time that the run has grown tenfold.
        self._lowest: list[Floats] = []
        self._waiting = 0
        self._cutoff = math.inf
        self._snapshots: list[Snapshot] = []

    def extend_to(self, total: int) -> None:
        gate = self.run.gate
        batch = min(total, gate.batch_size)
        require_memory(2 * batch * len(gate.inputs), f"a batch of {batch:,} samples")
        self.run.progress.total = total
        while self.trials < total:
            milestone = _TAIL * 10 ** len(self._snapshots)
            count = min(batch, total - self.trials, milestone - self.trials)
            self._add(gate.evaluate_fresh(self._key, self.trials, count))
            if self.trials == milestone:
                self._snapshots.append(self._snapshot())

    def _add(self, scores: Floats) -> None:
        notable = np.flatnonzero(scores <= max(self._cutoff, self._limit))
        low = scores[notable]
        failed = notable[low <= self._limit]
        if self.failures < self._room and len(failed):
            self._failed.append(failed[: self._room - self.failures] + self.trials)
        self.failures += len(failed)
        self.trials += len(scores)
        if len(low):
            self._lowest.append(low[low <= self._cutoff])
            self._waiting += len(self._lowest[-1]) + 10
        if self._waiting > 4 * _TAIL:
            self._snapshot()

    def _snapshot(self) -> Snapshot:
        lowest = np.sort(np.concatenate(self._lowest))[:_TAIL].copy()
        self._lowest, self._waiting = [lowest], 0
        if len(lowest) == _TAIL:
            self._cutoff = math.nextafter(lowest[-1], -math.inf)
        return Snapshot(self.trials, lowest)

    def estimate(self) -> Estimate:
        return Binomial(self.failures, self.trials).estimate()

    def tally(self) -> IndependentTally:
        return IndependentTally((*self._snapshots, self._snapshot()), self._limit, self.failures)

    def failure_samples(self) -> FailureSamples:
        """Only the failures' numbers were kept: their streams give the points again."""
        streams = np.concatenate(self._failed)
        u, rows = np.empty((len(streams), self.run.problem.inputs.dim)), np.arange(len(streams))
        self.run.gate.draw(self._key, streams, u, rows)
        kept = len(rows) / max(1, self.failures)
        return self.run.failures(u, rows, self.estimate().pf, kept=kept)
