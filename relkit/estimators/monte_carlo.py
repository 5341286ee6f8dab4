"""Direct Monte Carlo simulation, in constant memory."""

import math

import numpy as np

from relkit import _checks
from relkit._resources import require_memory
from relkit._seeds import RNG
from relkit._types import Floats, Indices
from relkit.estimators.run import Run
from relkit.problems.problem import Problem
from relkit.results.curves import IndependentTally, Snapshot
from relkit.results.intervals import Binomial, Estimate
from relkit.results.result import FailureSamples, Result

_DEFAULT_BUDGET = 10**8
_TAIL = 10_000
_KEPT_NUMBERS = 2**22
_KEPT_SAMPLES = 100_000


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
    if n is not None and target_cov is not None:
        raise ValueError("give n or target_cov, not both")
    if n is None and max_evals is None:
        max_evals = _DEFAULT_BUDGET
    with Run("monte_carlo", problem, rng, threads, progress, max_evals) as run:
        stream = _Stream(run)
        if n is None:
            target = _checks.positive("target_cov", 0.05 if target_cov is None else target_cov)
            shortfall = _sample_to_target(stream, target)
        else:
            shortfall = _sample_fixed(stream, _checks.count("n", n))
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
        self._room = max(10, min(_KEPT_SAMPLES, _KEPT_NUMBERS // len(run.problem.inputs)))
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
        return self.run.equal_failures(u, rows, self.estimate().pf)


def _sample_fixed(stream: _Stream, n: int) -> str | None:
    stream.extend_to(int(min(n, stream.run.max_evals)))
    if stream.trials == n:
        return None
    return f"max_evals ended the run after {stream.trials:,} of the n={n:,} samples. Raise it."


def _sample_to_target(stream: _Stream, target: float) -> str | None:
    """Sample in rounds, whose sizes depend on the counts alone and not on batches or threads."""
    budget = stream.run.max_evals
    # With fewer samples than 3 / target, a run of nothing but failures would claim too much.
    goal = max(100.0, 3 / target)
    while True:
        stream.extend_to(math.ceil(min(goal, budget)))
        cov = stream.estimate().cov
        if cov <= target and stream.trials >= goal:
            return None
        if stream.trials >= budget:
            return (
                f"The c.o.v. is {cov:.3g} after max_evals={stream.trials:,} calls, which does not "
                f"establish the target {target:g}. Raise max_evals, or use subset_simulation."
            )
        goal = stream.trials * min(max(min(cov / target, 2) ** 2, 1.02), 2)
