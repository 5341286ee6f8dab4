"""The level loop of subset simulation: one for every move."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from relkit._kernels import population as kernel
from relkit._resources import require_memory
from relkit._types import Floats
from relkit.results.intervals import Estimate
from relkit.results.levels import Level, LevelTally, Share, Stratum, cov_bounds
from relkit.results.result import SubsetResult
from relkit.running.run import Run
from relkit.sampling.moves import Move, Mover, Nursery

_DEFAULT_DEPTH = 1e-30
_SMALLEST_PROBABILITY = 1e-280
_FEWEST_ANCESTORS = 2.0


def descend(
    run: Run,
    n: int,
    p0: float,
    move: Move,
    chains: bool = True,
    max_levels: int | None = None,
    keep_samples: bool = False,
    watch: Callable[[Floats, Floats], None] | None = None,
) -> SubsetResult:
    """`watch` is shown each level's standard normal points and their scores."""
    run.require_first_level(n)
    mover = Mover(move, run.gate)
    k = min(max(round(n * p0), 1), n - 1)
    max_levels = max_levels or math.ceil(math.log(_DEFAULT_DEPTH) / math.log(k / n)) + 1
    descent = _Descent(run, mover, n, k, keep_samples, watch)
    while not descent.arrived():
        if obstacle := descent.obstacle(max_levels):
            return descent.result(obstacle)
        descent.next_level(chains)
    return descent.result(None)


class _Descent:
    """The state of a run between levels. It begins with level 0 sampled."""

    def __init__(
        self,
        run: Run,
        mover: Mover,
        n: int,
        k: int,
        keep_samples: bool,
        watch: Callable[[Floats, Floats], None] | None,
    ) -> None:
        self.run, self.mover = run, mover
        self.limit = run.gate.criterion.limit  # for the kernel and the tally
        self.keep_samples, self.watch = keep_samples, watch
        self.levels: list[Level] = []
        self.evals_before, self.cost_before = run.gate.n_evals, run.gate.cost

        gate, key = run.gate, run.key("samples")
        batch = min(n, gate.batch_size)
        self._require_memory(n, 3 * (k + batch), depth=10)
        self.population = kernel.Population(
            n, k, gate.space.dim, batch, self.limit, keep_samples or bool(watch), run.key("ties")
        )
        for first in range(0, n, size := gate.fresh_batch_size):
            self.population.record(gate.evaluate_fresh(key, first, min(size, n - first)))
        streams, rows = self.population.assign_rows()
        gate.draw(key, streams, self.population.pool, rows)
        self.strata = [Stratum(self.population.scores, np.arange(n))]

    def _require_memory(self, n: int, rows: int, depth: int) -> None:
        width = self.run.space.width
        kept = n * width * (depth + 1) if self.keep_samples else 0
        request = f"n={n:,} with {width:,} inputs" + (" and keep_samples" if kept else "")
        require_memory(rows * (width + 4) + n * (depth + 4) + kept, request)

    def arrived(self) -> bool:
        return (
            int(np.count_nonzero(self.run.gate.fails(self.population.scores))) >= self.population.k
        )

    def flat(self) -> bool:
        """Whether different points all have the same score. Mere repeats do not count."""
        scores = self.population.scores
        if self.mover.report.get("acceptance") == 0:
            return False
        return bool(scores[0] == scores[-1] and scores.min() == scores.max())

    def obstacle(self, max_levels: int) -> str | None:
        """Why no further level can be sampled, if there is a reason."""
        population = self.population
        if self.flat():
            return (
                f"All samples of level {len(self.levels)} have the model value "
                f"{self.run.gate.values(population.scores[0]):.6g}, so nothing points towards "
                "failure. Check that the model can fail; if so, raise n or let it return a "
                "margin that keeps varying."
            )
        if len(self.strata) >= max_levels:
            return (
                f"max_levels={max_levels} ended the run before it reached failure. "
                "Check that the model can fail; if so, raise max_levels."
            )
        if self.strata[-1].probability < _SMALLEST_PROBABILITY:
            return f"Failure was not reached at a probability of {_SMALLEST_PROBABILITY:g}."
        if not self.run.affords(population.n - population.k):
            return (
                f"max_evals={self.run.max_evals:,} ended the run before it reached failure. "
                "Raise max_evals, or lower n."
            )
        return None

    def next_level(self, chains: bool) -> None:
        population, stratum, number = self.population, self.strata[-1], len(self.strata)
        samples = self._samples()
        seeds = population.promote(self.run.key("ties", number))
        share = stratum.share(seeds)
        level = self._close_level(population.threshold, share, samples)
        self.run.progress.note = f"level {number}, probability {level.probability:.0e}"

        nursery = Nursery(population, self.run.gate, self.run.key("move", number), chains)
        self.mover.fill(nursery)
        self.strata.append(
            Stratum(
                population.scores,
                share.ancestors,
                population.threshold,
                level.probability,
                share.variance,
            )
        )

    def _samples(self) -> dict[str, Any]:
        population, gate = self.population, self.run.gate
        if self.watch:
            self.watch(population.pool[population.sample_rows], population.scores.copy())
        if not self.keep_samples:
            return {}
        return {
            "x": gate.space.physical(population.pool, population.sample_rows, gate.threads),
            "values": gate.values(population.scores),
        }

    def _close_level(self, score: float, share: Share, samples: dict[str, Any]) -> Level:
        level = Level(
            threshold=self.run.gate.values(score),
            conditional_probability=share.conditional,
            probability=self.strata[-1].probability * share.conditional,
            correlation_factor=share.correlation_factor,
            n_evals=self.run.gate.n_evals - self.evals_before,
            cost=self.run.gate.cost - self.cost_before,
            **self.mover.report,
            **samples,
        )
        self.levels.append(level)
        self.evals_before, self.cost_before = self.run.gate.n_evals, self.run.gate.cost
        return level

    def stalled(self) -> bool:
        """Whether the thresholds have settled short of failure, as at a local minimum."""
        if self.flat():
            return True
        bounds = [stratum.bound for stratum in self.strata[1:]]
        return len(bounds) > 1 and bounds[-2] - bounds[-1] < 0.01 * (bounds[-1] - self.limit)

    def _shortage(self, obstacle: str | None, estimate: Estimate, failed: Share) -> str | None:
        """What the last level's failures lack, if anything."""
        if estimate.pf == 0:
            bound = estimate.interval.bounds(0.95)[1]
            return f"No sample failed; the 95% upper bound on pf is {bound:.2e}."
        if obstacle:
            return f"The estimate rests on only {len(failed.ancestors)} failure samples."
        if self.levels[1:] and (ancestors := failed.effective_ancestors()) < _FEWEST_ANCESTORS:
            return (
                f"The failure samples descend from only {ancestors:.1f} effective ancestors, so "
                "both pf and its error bar are unreliable. Raise n, or use an adaptive move."
            )
        return None

    def result(self, obstacle: str | None) -> SubsetResult:
        last, kept = self.strata[-1], self.population.kept
        share = last.below(self.limit)
        ancestors = share.effective_ancestors()
        self._close_level(self.limit, share, self._samples())
        tally = LevelTally(tuple(self.strata), bool(obstacle) and self.stalled())
        estimate = tally.estimate_from(last, share)

        usual_cov = math.sqrt(share.variance)
        doubts = [obstacle, self._shortage(obstacle, estimate, share)]
        if self.levels[1:]:
            doubts.append(self.mover.doubt(self.levels, usual_cov))
        kept = kept[self.run.gate.fails(kept["score"])]
        families = last.ancestors[kept["index"] % len(last.ancestors)]
        rows = kept["row"].copy()
        return self.run.result(
            SubsetResult,
            doubt=" ".join(filter(None, doubts)),
            note=f"Reached failure on level {len(self.levels) - 1}, "
            f"with {ancestors:.1f} effective ancestors.",
            failure_samples=self.run.failures(
                self.population.pool, rows, estimate.pf, families=families
            ),
            levels=tuple(self.levels),
            effective_ancestors=ancestors,
            cov_independent_levels=usual_cov,
            cov_bounds=cov_bounds(self.levels, self.population.n, self.population.k),
            estimate=estimate,
            tally=tally,
        )
