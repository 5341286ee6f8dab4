"""Failure-probability functions from whole runs of another estimator."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from relkit._seeds import derived_seed
from relkit._types import Floats, Indices
from relkit.design.box import Box
from relkit.design.densities import Anchors, Survey
from relkit.design.ratios import Ratios
from relkit.design.reweighting import Reweighted
from relkit.design.sampling import worst_of
from relkit.errors import quietly
from relkit.estimators.subset_simulation import subset_simulation
from relkit.inputs.joint import StandardNormal
from relkit.problems.problem import Problem, problem_over
from relkit.results.intervals import Estimate
from relkit.results.levels import LevelTally
from relkit.results.result import Result, failures_of, tally_of
from relkit.running.run import Run


def double_loop(
    run: Run, box: Box, estimator: Callable[..., Result], options: dict[str, Any]
) -> tuple[list[Reweighted], int, str | None]:
    """A run at each grid point. Between them, the neighbours' samples are reweighted."""
    parts, calls, doubts = [], 0, []
    services = run.gate.services
    services.report = lambda own: run.progress.update(calls + own)
    for number, theta in enumerate(box.grid):
        if math.isfinite(run.max_evals):
            options = options | {
                "max_evals": int(run.max_evals - calls) // (len(box.grid) - number)
            }
        seed, threads = derived_seed(run.seed, "design", number), run.gate.threads
        with quietly():
            problem = problem_over(run.problem, box.space_at(theta), services)
            result = estimator(problem, rng=seed, threads=threads, progress=False, **options)
        calls += result.n_evals
        if not result.converged:
            doubts.append(f"at theta = {theta.tolist()}: {result.message}")
        parts.append(_from_result(box, theta, result, threads))
    doubt = f"{len(doubts)} of {len(parts)} runs did not converge; {doubts[0]}" if doubts else None
    return parts, calls, doubt


def _from_result(box: Box, theta: Floats, result: Result, threads: int) -> Reweighted:
    samples = failures_of(result)
    u = samples.space.carried(samples.u, box.reference)
    with np.errstate(divide="ignore"):
        logs = np.log(samples.weights) - Ratios(box, u, threads).at(samples.space)
    part = Reweighted(box, u, logs, samples.families, 0.0, 0.0, threads)
    if len(u):  # at its own design, the part has the run's own error bar
        part.offset = result.cov**2 - part.values(theta[None]).variance[0]
        part.floor = result.cov**2
    return part


class Augmented:
    """Subset simulation on designs and inputs together. Further runs are averaged."""

    def __init__(self, run: Run, box: Box, n: int, p0: float) -> None:
        self.run, self.box, self.n, self.p0 = run, box, n, p0
        self.anchors = Anchors(box, run.gate.threads)
        self.doubt: str | None = None
        self._runs: list[tuple[Floats, Floats, Indices]] = []
        self._choosing = len(box.parameters) + 1

    def _place(self, augmented: Floats) -> Floats:
        numbers = self.box.anchor_numbers(special.ndtr(augmented[:, : self._choosing]))
        return self.anchors.place(augmented[:, self._choosing :], numbers)

    def _model(self, augmented: Floats) -> Floats:
        return self.run.gate.values(self.run.gate.scores(self._place(augmented)))

    def add_run(self) -> bool:
        """Return whether it reached failure."""
        run, number = self.run, len(self._runs)
        inputs = StandardNormal(self._choosing + run.space.dim)
        left = run.max_evals - run.gate.n_evals
        with quietly():
            result = subset_simulation(
                Problem(inputs, self._model, exceeds=run.problem.exceeds),
                n=self.n,
                p0=self.p0,
                keep_samples=True,
                check=False,
                rng=derived_seed(run.seed, "augmented", number),
                threads=run.gate.threads,
                progress=False,
                max_evals=int(left) if math.isfinite(left) else None,
            )
        level, tally = result.levels[-1], tally_of(result)
        assert isinstance(tally, LevelTally)
        assert level.x is not None
        last = tally.strata[-1]
        failed = np.flatnonzero(run.gate.fails(last.scores))
        reached = len(failed) >= round(self.n * self.p0)
        if number == 0 or reached:
            self.doubt = self.doubt or (None if result.converged else result.message)
            u = self._place(level.x[failed])
            logs = math.log(last.probability / self.n) - self.anchors.log_ratio(u)
            self._runs.append((u, logs, last.share(failed).ancestors + number * self.n))
        return reached

    def part(self) -> Reweighted:
        u, logs, families = map(np.concatenate, zip(*self._runs, strict=True))
        share, logs = 1 / (len(self._runs) * self.n), logs - math.log(len(self._runs))
        return Reweighted(self.box, u, logs, families, -share, share**2, self.anchors.threads)

    def estimate(self) -> Estimate:
        return worst_of(self.part())

    def survey(self, part: Reweighted) -> Survey:
        return Survey(self.anchors, part.u, part.log_weights, part.families)
