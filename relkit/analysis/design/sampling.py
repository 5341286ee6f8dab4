"""Single-loop sampling for a whole box of designs: PRA and SS-IS-PRA."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._resources import require_memory
from relkit._types import Floats, Indices
from relkit.analysis.design.box import Box
from relkit.analysis.design.ratios import Ratios
from relkit.analysis.design.reweighting import Reweighted
from relkit.estimators.climbing import Rung, Stage, climb, evaluated
from relkit.estimators.mixtures import Mixture, fit_mixture, tempered
from relkit.estimators.run import Run
from relkit.estimators.scouts import MOST_SCOUT_CALLS, SCOUTED_BELOW, region_lost, scout
from relkit.estimators.source import Source
from relkit.inputs.joint import Inputs
from relkit.results.intervals import Binomial, Estimate

_DEFENSIVE_SHARE = 0.05
_LEAST_EFFECTIVE_SHARE = 0.015
_MOST_ADAPTATIONS = 5
_BATCH_NUMBERS = 2**21
# A failure point is uncovered if its weight is so many times pf, on average over the designs.
_UNCOVERED = 300
_LOST = "Scouts found failures that the samples do not cover. Use method='double-loop'."


class Anchors:
    """The equal mixture of the box's anchor designs: theta from the box, then x given theta."""

    def __init__(self, box: Box, threads: int) -> None:
        self.box, self.threads = box, threads
        self.shares = np.full(len(box.anchors), 1 / len(box.anchors))
        self._inputs = functools.cache(self._inputs_at)

    def _inputs_at(self, number: int) -> Inputs:
        return self.box.inputs_at(self.box.anchors[number])

    def place(self, u: Floats, numbers: Indices) -> Floats:
        """Standard normal points of the given anchors, carried to the reference's space."""
        placed, order = np.empty_like(u), np.argsort(numbers, kind="stable")
        present, starts = np.unique(numbers[order], return_index=True)
        for number, rows in zip(present.tolist(), np.split(order, starts[1:]), strict=False):
            placed[rows] = self.box.carry(u[rows], self._inputs(number), self.box.reference)
        return placed

    def log_ratio(self, u: Floats) -> Floats:
        """The log of this density over the reference's."""
        if len(u) == 0:
            return np.empty(0)
        return Ratios(self.box, u, self.threads).over_designs(self.box.anchors, np.log(self.shares))


class Density:
    """The anchors' mixture alone or, given a fitted mixture, as its defensive part."""

    def __init__(self, anchors: Anchors, mixture: Mixture | None, source: Source) -> None:
        self.anchors, self.mixture, self.source = anchors, mixture, source

    def draw(self, count: int) -> Floats:
        u, shares = self.source.normals(count), self.anchors.shares
        if self.mixture is None:
            return self.anchors.place(u, self.source.choose(shares, count))
        parts = _DEFENSIVE_SHARE * shares, (1 - _DEFENSIVE_SHARE) * self.mixture.shares
        numbers = self.source.choose(np.concatenate(parts), count)
        anchored = numbers < len(shares)
        u[anchored] = self.anchors.place(u[anchored], numbers[anchored])
        u[~anchored] += self.mixture.centres[numbers[~anchored] - len(shares)]
        return u

    def log_weights(self, u: Floats) -> Floats:
        anchored = self.anchors.log_ratio(u)
        if self.mixture is None:
            return -anchored
        fitted = self.mixture.log_ratio(u, self.anchors.threads) + math.log1p(-_DEFENSIVE_SHARE)
        return -np.logaddexp(anchored + math.log(_DEFENSIVE_SHARE), fitted)

    def uncovered(self, u: Floats, log_pfs: Floats) -> NDArray[np.bool_]:
        """Which of these failure points would get a huge weight, given pf at the anchors."""
        if len(u) == 0:
            return np.zeros(0, bool)
        box, shares = self.anchors.box, np.log(self.anchors.shares)
        relative = Ratios(box, u, self.anchors.threads).over_designs(box.anchors, shares - log_pfs)
        return self.log_weights(u) + relative > math.log(_UNCOVERED)


class LastLevel:
    """The samples on which the function rests. Its estimate is that of the box's worst point."""

    def __init__(self, run: Run, density: Density, first: Stage | None = None) -> None:
        self.run, self.density, self.trials = run, density, 0
        self._failed: list[Floats] = []
        self._log_weights: list[Floats] = []
        if first is not None:
            self._add(first.u, first.scores)

    def _add(self, u: Floats, scores: Floats) -> None:
        self._failed.append(u[scores <= self.run.problem._limit])
        self._log_weights.append(self.density.log_weights(self._failed[-1]))
        self.trials += len(u)
        require_memory(8 * sum(part.size for part in self._failed), "keeping the failure samples")

    def extend_to(self, total: int) -> None:
        size = max(64, _BATCH_NUMBERS // self.run.gate.inputs.dim)
        self.run.progress.total = self.run.gate.n_evals + total - self.trials
        while self.trials < total:
            u = self.density.draw(min(size, total - self.trials))
            self._add(u, self.run.gate.evaluate(u, np.arange(len(u))))

    def part(self) -> Reweighted:
        u, share = np.concatenate(self._failed), 1 / self.trials
        logs, anchors = np.concatenate(self._log_weights) + math.log(share), self.density.anchors
        return Reweighted(anchors.box, u, logs, None, -share, share**2, anchors.threads)

    def estimate(self) -> Estimate:
        return worst_of(self.part())


def worst_of(part: Reweighted) -> Estimate:
    values = part.values(part.box.anchors)
    worst = values.variance.argmax()
    return Estimate(values.pf[worst], math.sqrt(values.variance[worst]), Binomial(0, 0))


def pra(run: Run, box: Box, n: int) -> LastLevel:
    level = LastLevel(run, Density(Anchors(box, run.gate.threads), None, Source(run, "level")))
    level.extend_to(int(min(n, run.max_evals)))
    return level


def ss_is_pra(run: Run, box: Box, n: int, p0: float) -> tuple[LastLevel, str | None]:
    """Climb to failure, then adapt a few times more while some design is poorly served.

    One threshold serves all designs, so the climb follows the weakest design's mode of failure.
    Scouts look for the others.

    Only the last level counts towards the function, so it gets 2 n samples and the others n / 2.
    """
    last_size, n = 2 * n, max(2, n // 2)
    anchors = Anchors(box, run.gate.threads)
    densities: list[Density] = []
    mixture: Mixture | None = None

    def sample(last: Rung | None) -> Stage:
        densities.append(Density(anchors, mixture, Source(run, "level", len(densities))))
        u = densities[-1].draw(n)
        return evaluated(run, u, densities[-1].log_weights(u))

    arrivals = 0
    scouts: Floats = np.empty((0, run.gate.inputs.dim))
    for rung in climb(run, n, p0, sample):
        u, logs = rung.stage.u[rung.survivors], rung.stage.log_weights[rung.survivors]
        ratios = Ratios(box, u, anchors.threads)
        sums = ratios.over_samples(box.anchors, logs, None)
        log_pfs = sums.log_total - math.log(n)
        rare = log_pfs.min() < math.log(SCOUTED_BELOW)
        if rung.arrived and not arrivals and rare and run.affords(2 * n + MOST_SCOUT_CALLS):
            scouts = scout(run, -float(special.ndtri_exp(log_pfs.min())))
        aimed = arrivals > 0 or (mixture is not None and len(u) >= n / 4)
        arrivals += rung.arrived
        lost = region_lost(densities[-1].uncovered(scouts, log_pfs).sum(), len(scouts))
        served = sums.squares.max() < 1 / (_LEAST_EFFECTIVE_SHARE * n) and not lost
        if rung.arrived and aimed and (served or arrivals > _MOST_ADAPTATIONS):
            level = LastLevel(run, densities[-1], rung.stage)
            level.extend_to(int(min(last_size, n + run.max_evals - run.gate.n_evals)))
            return level, _LOST if lost else None
        # Each anchor's survivors count alike, however rare; a poorly served anchor's count more.
        pooled = logs + ratios.over_designs(box.anchors, np.log(sums.squares) / 2 - sums.log_total)
        rng = run.generator("fit", len(densities))
        mixture = fit_mixture(u, tempered(pooled, 0.05), rng)
        fitted = Density(anchors, mixture, densities[-1].source)
        mixture = mixture.patched(scouts, fitted.uncovered(scouts, log_pfs), rng)
    return LastLevel(run, densities[-1], rung.stage), rung.obstacle
