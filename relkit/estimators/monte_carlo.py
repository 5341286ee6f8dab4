"""Direct Monte Carlo simulation, in constant memory."""

import math
from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np

from relkit import _checks
from relkit._files import PathLike
from relkit._resources import require_memory
from relkit._seeds import RNG, derived_seed
from relkit._types import Floats, Indices
from relkit.estimators.run import Run
from relkit.estimators.stopping import Goal
from relkit.estimators.tails import TailRecorder
from relkit.inputs.designs import DESIGNS, Design
from relkit.problems.problem import Problem
from relkit.results.intervals import Binomial, Estimate, LogStudent
from relkit.results.result import History, Result
from relkit.results.samples import FailureSamples

_RANDOMISATIONS = 32
_DESIGN_NUMBERS = 2**20


def monte_carlo(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    design: Literal["random", "lhs", "sobol"] = "random",
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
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
    design : {"random", "lhs", "sobol"}
        Independent samples, or 32 independent Latin hypercubes or scrambled Sobol sequences, whose
        scatter gives the error bar. They gain most with few inputs and a pf that is not small.
    rng : int or numpy.random.Generator, optional
    threads : int, optional
        The default is every core. The result does not depend on it.
    progress : bool, optional
        The default shows a bar after a second, at a terminal or in a notebook.
    max_evals : int, optional
        The most model calls. For a `target_cov` the default is 1e8.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Spreads the calls of a Python model over its workers. The result does not depend on it.
    checkpoint : path, optional
        A file that gets every model value. If the run is cut short, the same call resumes it.

    Returns
    -------
    Result
        Its `failure_samples` are at most 100,000 failures, or as many as fit in 32 MB.

    Examples
    --------
    >>> problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(7, 1)}, lambda R, S: R - S)
    >>> round(rk.monte_carlo(problem, target_cov=0.005, rng=1).beta, 1)
    2.1
    """
    arguments = dict(locals())
    _checks.choice("design", design, DESIGNS)
    goal = Goal(n, target_cov, default_budget=10**8)
    with Run("monte_carlo", arguments, goal.default_budget) as run:
        return count_failures(run, goal, design)


def count_failures(run: Run, goal: Goal, design: str = "random") -> Result:
    stream = _Independent(run) if design == "random" else _Randomisations(run, design)
    shortfall = goal.pursue(stream, run.max_evals - run.gate.n_evals)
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
        history=stream.history(),
        _estimate=estimate,
        _tally=stream.tails.tally(run.problem._limit, estimate),
    )


class _Counter(ABC):
    """Counts failures, and remembers what the curve needs."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.trials = self.failures = 0
        self.tails = TailRecorder()
        self._counts: dict[int, int] = {}  # the failures so far, at each mark
        self._mark = 10

    def _count(self, scores: Floats) -> Indices:
        """Enter the next samples, and return which of them failed."""
        failed = (scores <= self.run.problem._limit).nonzero()[0]
        while self._mark <= self.trials + len(scores):
            self._counts[self._mark] = self.failures + int(
                failed.searchsorted(self._mark - self.trials)
            )
            self._mark += self._mark // 5
        self.trials += len(scores)
        self.failures += len(failed)
        self.tails.add(scores)
        return failed

    def history(self) -> History:
        """With the binomial c.o.v., but for the last entry."""
        counts = self._counts | {self.trials: self.failures}
        estimates = [Binomial(hits, n).estimate() for n, hits in counts.items()]
        estimates[-1] = self.estimate()
        pf, cov = np.array([estimate[:2] for estimate in estimates]).T
        return History(self.run.gate.n_evals - self.trials + np.array(list(counts)), pf, cov)

    @abstractmethod
    def extend_to(self, total: int) -> None: ...

    def estimate(self) -> Estimate:
        return Binomial(self.failures, self.trials).estimate()

    @abstractmethod
    def failure_samples(self) -> FailureSamples: ...


class _Independent(_Counter):
    """Independent samples in their fixed order."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._key = run.key("samples")
        self._failed: list[Indices] = [np.empty(0, np.intp)]

    def extend_to(self, total: int) -> None:
        gate = self.run.gate
        stored, batch = min(total, gate.batch_size), gate.fresh_batch_size
        require_memory(2 * stored * len(gate.inputs), f"a batch of {stored:,} samples")
        self.run.progress.total = self.run.gate.n_evals + total - self.trials
        while self.trials < total:
            first, room = self.trials, self.run.room - self.failures
            failed = self._count(gate.evaluate_fresh(self._key, first, min(batch, total - first)))
            if room > 0 and len(failed):
                self._failed.append(first + failed[:room])

    def failure_samples(self) -> FailureSamples:
        """Only the failures' numbers were kept: their streams give the points again."""
        streams = np.concatenate(self._failed)
        u, rows = np.empty((len(streams), self.run.problem.inputs.dim)), np.arange(len(streams))
        self.run.gate.draw(self._key, streams, u, rows)
        kept = len(rows) / max(1, self.failures)
        return self.run.failures(u, rows, self.estimate().pf, kept=kept)


class _Randomisations(_Counter):
    """Independent randomisations of a design, grown side by side. Their scatter is the error."""

    def __init__(self, run: Run, design: str) -> None:
        super().__init__(run)
        dim, seeds = run.gate.inputs.dim, range(_RANDOMISATIONS)
        self._designs = [Design(design, dim, derived_seed(run.seed, "design", i)) for i in seeds]
        self._piece = max(2, _DESIGN_NUMBERS // dim)
        self._sizes, self._hits = np.zeros((2, _RANDOMISATIONS), np.int64)
        self._points: list[Floats] = [np.empty((0, dim))] * _RANDOMISATIONS

    def extend_to(self, total: int) -> None:
        self.run.progress.total = self.run.gate.n_evals + total - self.trials
        room = max(2, self.run.room // _RANDOMISATIONS)
        for i, design in enumerate(self._designs):
            size = total // _RANDOMISATIONS + (i < total % _RANDOMISATIONS)
            while self._sizes[i] < size:
                u = design.draw(min(self._piece, size - int(self._sizes[i])))
                failed = self._count(self.run.gate.evaluate(u, np.arange(len(u))))
                if self._hits[i] < room:
                    self._points[i] = np.vstack(
                        [self._points[i], u[failed[: room - self._hits[i]]]]
                    )
                self._sizes[i] += len(u)
                self._hits[i] += len(failed)

    def estimate(self) -> Estimate:
        # With few failures, or few survivors, the scatter says less than the binomial formula,
        # which a design then hardly improves on.
        if min(self.failures, self.trials - self.failures) < _RANDOMISATIONS:
            return super().estimate()
        pf = self.failures / self.trials
        scatter = np.std(self._hits - pf * self._sizes, ddof=1) * math.sqrt(_RANDOMISATIONS)
        # Counts are whole numbers, so even equal ones leave a doubt of about one failure.
        cov = max(float(scatter), 1.5) / self.failures
        return Estimate(pf, cov, LogStudent(pf, cov, _RANDOMISATIONS - 1))

    def failure_samples(self) -> FailureSamples:
        kept = np.array([len(points) for points in self._points])
        families = np.repeat(np.arange(_RANDOMISATIONS), kept)
        u, weights = np.vstack(self._points), self._hits[families] / kept[families]
        pf = self.estimate().pf
        return self.run.failures(u, np.arange(len(u)), pf, weights=weights, families=families)
