"""The bookkeeping of importance sampling, whatever the density."""

import hashlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats, Indices
from relkit.results.intervals import Binomial, Estimate, LogStudent
from relkit.results.result import History, WeightedResult
from relkit.running.run import Run
from relkit.sampling.mixtures import effective_size
from relkit.sampling.stopping import Goal

R = TypeVar("R", bound=WeightedResult)

_FEWEST_EFFECTIVE = 10
_WORTH_A_ROUND = 0.01
# What heavier samples than any drawn would add is a bias, so it counts for more than chance would.
_UNSEEN = 1.5


class Batch(NamedTuple):
    """Independent samples: their log weights, which are -inf for safe ones, and their points.

    `u` may have no rows once the sampler `is_full`.
    """

    log_weights: Floats
    u: Floats


class WeightedSampler:
    """Collects independent weighted samples. The mean of the weights estimates pf."""

    def __init__(self, run: Run, calls_before: int | None = None) -> None:
        if not run.seeded:
            raise TypeError(
                "the arguments of Run lack rng, so every run would draw the same samples. Give it "
                "all of the estimator's arguments, as dict(locals()) has them on entry."
            )
        self.run = run
        self._first_failures: set[bytes] = set()
        self.trials = 0
        self._rare: tuple[Floats, Floats] = np.empty(0), np.empty(0)
        self._failed: list[Indices] = [np.empty(0, np.intp)]
        self._logs: list[Floats] = [np.empty(0)]
        self._points: list[Floats] = [np.empty((0, run.space.dim))]
        self._room = run.room
        self._calls_before = run.gate.n_evals if calls_before is None else calls_before

    @property
    def is_full(self) -> bool:
        """Whether it keeps no more failure samples."""
        return self._room == 0

    def _size_of(self, batch: Batch) -> int:
        return len(batch.u) or batch.log_weights.size * self.is_full

    def add(self, batch: Batch) -> None:
        """Enter the next samples."""
        self.run.space.require_standard(batch.u)
        if batch.log_weights.shape != (self._size_of(batch),):
            raise ValueError(
                f"a batch needs one log weight for each of its {len(batch.u)} points, not shape "
                f"{batch.log_weights.shape}"
            )
        if batch.log_weights.dtype.kind != "f":
            raise ValueError(f"log weights must be floats, not {batch.log_weights.dtype.name}")
        if not np.all(batch.log_weights < math.inf):
            raise ValueError("a log weight is NaN or +inf. That of a safe sample must be -inf.")
        failed = np.flatnonzero(batch.log_weights > -math.inf)
        if len(failed) and len(batch.u):
            self._require_new(batch.u[failed[0]])
        self._failed.append(failed + self.trials)
        self._logs.append(batch.log_weights[failed])
        if self._room:
            self._points.append(batch.u[failed[: self._room]])
            self._room -= len(self._points[-1])
        self.trials += len(batch.log_weights)

    def _require_new(self, u: Floats) -> None:
        if (key := hashlib.blake2b(u.tobytes(), digest_size=16).digest()) in self._first_failures:
            raise ValueError(
                "a batch repeats an earlier one's samples, which would make the error bar far too "
                "small. Build each Source once, outside draw."
            )
        self._first_failures.add(key)

    def pursue(
        self,
        goal: Goal,
        draw: Callable[[int, int], Batch],
        batch_size: int,
        calls_each: int = 1,
        most: float = math.inf,
    ) -> str | None:
        """Add batches ``draw(first, count)`` up to the goal, or `most`. If it is missed, say so."""
        self._draw, self._batch_size = draw, _checks.count("batch_size", batch_size)
        while True:  # samples may take fewer calls than they might, which leaves room for more
            room = (self.run.max_evals - self.run.gate.n_evals) / calls_each
            before, doubt = self.trials, goal.pursue(self, min(most, self.trials + room))
            room = (self.run.max_evals - self.run.gate.n_evals) / calls_each
            if not doubt or calls_each == 1 or room < 1 + _WORTH_A_ROUND * self.trials:
                return doubt
            if self.trials == before:
                return doubt

    def extend_to(self, total: int) -> None:
        require_memory(8 * total, f"n={total:,}")
        self.run.progress.total = self._calls_before + total
        while self.trials < total:
            count = min(self._batch_size, total - self.trials)
            batch = self._draw(self.trials, count)
            if self._size_of(batch) != count:  # without the safe ones, pf would be far too large
                raise ValueError(
                    f"draw returned {len(batch.u)} samples for {count}. It must return them all, "
                    "with a log weight of -inf for the safe ones."
                )
            self.add(batch)

    def _weights(self) -> tuple[Floats, float]:
        """The failures' weights relative to the largest, and that largest."""
        logs = np.concatenate(self._logs)
        self._logs = [logs]
        top = logs.max(initial=-math.inf)
        return np.exp(logs - top), math.exp(top)

    def allow_for(self, weights: Floats, shares: Floats) -> None:
        """Of samples known to be so heavy and so rare. Until it meets them, a run is too low."""
        self._rare = weights, shares

    def unseen(self) -> float:
        """The part of the standard error that allows for those."""
        weights, shares = self._rare
        excess = (weights - self._weights()[1]).clip(0) if len(shares) else weights
        return _UNSEEN * float(shares @ excess)

    def effective_samples(self) -> float:
        weights = self._weights()[0]
        return effective_size(weights) if len(weights) else 0.0

    def estimate(self) -> Estimate:
        weights, scale = self._weights()
        pf, n = float(weights.sum()) * scale / max(self.trials, 1), self.trials
        if pf == 0:
            return Estimate(0.0, math.inf, Binomial(0, 0))
        effective = self.effective_samples()
        cov = math.sqrt(max(0.0, n / effective - 1) / (n - 1)) if n > 1 else math.inf
        # Weights that all agree so far may still differ for one sample in n.
        cov = max(cov, 1 / n)
        cov = math.hypot(cov, self.unseen() / pf)
        return Estimate(min(pf, 1.0), cov, LogStudent(pf, cov, max(1.0, effective - 1)))

    def history(self) -> History:
        weights, scale = self._weights()
        sizes = np.geomspace(min(10, self.trials or 1), self.trials or 1, 100)
        n = np.unique(sizes.round().astype(np.intp))
        hits = np.searchsorted(np.concatenate(self._failed), n)
        total, squares = (np.append(0, np.cumsum(w))[hits] for w in (weights, weights**2))
        known = (total**2 > 0) & (n > 1)
        cov = np.full(len(n), math.inf)
        cov[known] = np.sqrt(
            (n[known] * squares[known] / total[known] ** 2 - 1).clip(0) / (n[known] - 1)
        )
        calls = self.run.gate.n_evals - self._calls_before
        return History(self._calls_before + n * calls // n[-1], scale * total / n, cov)

    def result(self, kind: type[R], doubt: str | None, note: str, **fields: Any) -> R:
        """The result so far. With a `doubt`, or with degenerate weights, it is not converged."""
        estimate, effective = self.estimate(), self.effective_samples()
        if estimate.pf == 0:
            doubt = f"{doubt or ''} No sample of {self.trials:,} failed, so pf is unknown.".strip()
        elif effective < _FEWEST_EFFECTIVE:
            doubt = (
                f"{doubt or ''} The weights are degenerate: the failures are worth only "
                f"{effective:.1f} samples, so both pf and its error bar are unreliable. "
                "Raise n, or use subset_simulation."
            ).strip()
        u, weights = np.concatenate(self._points), self._weights()[0]
        rows = np.arange(len(u) if estimate.pf else 0)
        failures = self.run.failures(
            u, rows, estimate.pf, weights=weights[rows], kept=len(u) / max(1, len(weights))
        )
        return self.run.result(
            kind,
            doubt=doubt,
            note=f"{note} {len(weights):,} of {self.trials:,} samples failed, "
            f"worth {effective:,.0f} of equal weight.".lstrip(),
            failure_samples=failures,
            effective_samples=effective,
            history=self.history(),
            estimate=estimate,
            **fields,
        )
