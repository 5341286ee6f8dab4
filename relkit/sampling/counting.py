"""Counting failures among independent samples, or randomised designs, in constant memory."""

import math
from abc import ABC, abstractmethod

import numpy as np

from relkit._resources import require_memory
from relkit._seeds import derived_seed
from relkit._types import Floats, Indices
from relkit.inputs.designs import Design
from relkit.results.intervals import Binomial, Estimate, LogStudent
from relkit.results.result import History, Result
from relkit.results.samples import FailureSamples
from relkit.running.run import Run
from relkit.sampling.stopping import Goal
from relkit.sampling.tails import TailRecorder

_RANDOMISATIONS = 32
_DESIGN_NUMBERS = 2**20


def count_failures(run: Run, goal: Goal, design: str = "random") -> Result:
    stream = _Independent(run) if design == "random" else _Randomisations(run, design)
    errors_before = run.gate.services.n_errors
    shortfall = goal.pursue(stream, run.max_evals - run.gate.n_evals)
    estimate = stream.estimate()
    if stream.failures == 0:
        shortfall = (
            f"No sample of {stream.trials:,} failed, so pf is only known to lie below "
            f"{estimate.interval.bounds(0.95)[1]:.2e} (95% interval). "
            "Use more samples, or subset_simulation."
        )
    errors = (run.gate.services.n_errors - errors_before) / stream.trials
    return run.result(
        Result,
        doubt=shortfall,
        note=f"{stream.failures:,} of {stream.trials:,} samples failed.",
        failure_samples=stream.failure_samples(),
        history=stream.history(),
        estimate=estimate,
        error_probability=errors if run.definition.on_error == "safe" else None,
        tally=stream.tails.tally(run.gate.criterion.limit, estimate),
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
        failed = self.run.gate.fails(scores).nonzero()[0]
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
        require_memory(2 * stored * gate.space.width, f"a batch of {stored:,} samples")
        self.run.progress.total = self.run.gate.n_evals + total - self.trials
        while self.trials < total:
            first, room = self.trials, self.run.room - self.failures
            failed = self._count(gate.evaluate_fresh(self._key, first, min(batch, total - first)))
            if room > 0 and len(failed):
                self._failed.append(first + failed[:room])

    def failure_samples(self) -> FailureSamples:
        """Only the failures' numbers were kept: their streams give the points again."""
        streams = np.concatenate(self._failed)
        u, rows = np.empty((len(streams), self.run.space.dim)), np.arange(len(streams))
        self.run.gate.draw(self._key, streams, u, rows)
        kept = len(rows) / max(1, self.failures)
        return self.run.failures(u, rows, self.estimate().pf, kept=kept)


class _Randomisations(_Counter):
    """Independent randomisations of a design, grown side by side. Their scatter is the error."""

    def __init__(self, run: Run, design: str) -> None:
        super().__init__(run)
        dim, seeds = run.space.dim, range(_RANDOMISATIONS)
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
                failed = self._count(self.run.gate.scores(u))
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
