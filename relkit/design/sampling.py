"""Single-loop sampling for a whole box of designs: PRA and SS-IS-PRA."""

import math

import numpy as np

from relkit._resources import require_memory
from relkit._types import Floats
from relkit.design.box import Box
from relkit.design.densities import Anchors, Density, Survey
from relkit.design.lookout import Lookout
from relkit.design.reweighting import Reweighted
from relkit.results.intervals import Binomial, Estimate
from relkit.running.run import Run
from relkit.sampling.climbing import Rung, Stage, climb, evaluated
from relkit.sampling.source import Source

_LEAST_EFFECTIVE_SHARE = 0.015
_MOST_ADAPTATIONS = 5
_BATCH_NUMBERS = 2**21


class LastLevel:
    """The samples on which the function rests. Its estimate is that of the box's worst point."""

    def __init__(
        self, run: Run, density: Density, source: Source, first: Stage | None = None
    ) -> None:
        self.run, self.density, self.source, self.trials = run, density, source, 0
        self._failed: list[Floats] = []
        self._log_weights: list[Floats] = []
        if first is not None:
            self._add(first.u, first.scores)

    def _add(self, u: Floats, scores: Floats) -> None:
        self._failed.append(u[self.run.gate.fails(scores)])
        self._log_weights.append(self.density.log_weights(self._failed[-1]))
        self.trials += len(u)
        require_memory(8 * sum(part.size for part in self._failed), "keeping the failure samples")

    def extend_to(self, total: int) -> None:
        size = max(64, _BATCH_NUMBERS // self.run.space.dim)
        self.run.progress.total = self.run.gate.n_evals + total - self.trials
        while self.trials < total:
            u = self.density.draw(self.source, min(size, total - self.trials))
            self._add(u, self.run.gate.scores(u))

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
    level = LastLevel(run, Density(Anchors(box, run.gate.threads)), Source(run, "level"))
    level.extend_to(int(min(n, run.max_evals)))
    return level


def ss_is_pra(
    run: Run, box: Box, n: int, p0: float, check: bool
) -> tuple[LastLevel, str | None, Lookout | None]:
    """Climb to failure, then adapt a few times more while some design is poorly served.

    Only the last level counts towards the function, so it gets 2 n samples and the others n / 2.
    """
    last_size, n = 2 * n, max(2, n // 2)
    anchors, arrivals = Anchors(box, run.gate.threads), 0
    density, source, lookout = Density(anchors), Source(run, "level"), None

    def sample(last: Rung | None) -> Stage:
        u = density.draw(source, n)
        return evaluated(run, u, density.log_weights(u))

    for number, rung in enumerate(climb(run, n, p0, sample), 1):
        u, logs = rung.stage.u[rung.survivors], rung.stage.log_weights[rung.survivors]
        survey = Survey(anchors, u, logs - math.log(n))
        if rung.arrived:
            lookout = lookout or Lookout(run, survey, check, 2 * n)
            aimed = arrivals > 0 or (density.mixture is not None and len(u) >= n / 4)
            lost = lookout.lost(density.mixture, survey)
            served = survey.effective_samples.min() > _LEAST_EFFECTIVE_SHARE * n and not lost
            if (arrivals := arrivals + 1) > _MOST_ADAPTATIONS or (aimed and served):
                level = LastLevel(run, density, source, rung.stage)
                level.extend_to(int(min(last_size, n + run.max_evals - run.gate.n_evals)))
                return level, None, lookout
        if rung.obstacle:
            break
        rng = run.generator("fit", number)
        mixture = survey.fitted(rng)
        mixture = lookout.patched(mixture, survey) if lookout else mixture
        density, source = Density(anchors, mixture), Source(run, "level", number)
    return LastLevel(run, density, source, rung.stage), rung.obstacle, lookout
