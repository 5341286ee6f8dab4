"""Subset simulation by importance sampling (SS-IS)."""

import dataclasses
import math
from typing import Any

import numpy as np

from relkit import _checks
from relkit._files import PathLike
from relkit._logsums import log_sum
from relkit._seeds import RNG
from relkit.errors import quietly
from relkit.problems.problem import Problem
from relkit.regions.check import checked, resampled
from relkit.regions.evidence import Evidence
from relkit.results.levels import Level
from relkit.results.result import WeightedResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.climbing import Rung, Stage, climb, evaluated
from relkit.sampling.mixtures import Mixture, fit_mixture, tempered
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch, WeightedSampler

# Samples that are worth less than so many, and than this share of them, hide their largest weights.
_UNEVEN, _UNEVEN_SHARE = 70, 0.04
# A repair samples to this c.o.v., which samples worth so many have, within so many times n.
_MENDED, _MOST_REPAIR = _UNEVEN**-0.5, 100
_DOUBT = "The weights are so uneven that pf may be far too small. Raise n, or use estimate."


@shared_arguments
def subset_importance_sampling(
    problem: Problem,
    *,
    n: int = 2000,
    p0: float = 0.1,
    max_centers: int | None = None,
    check: bool = True,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> WeightedResult:
    """Approach failure level by level, each sampled around the survivors of the last.

    The levels' conditional probabilities telescope, so pf and its variance are those of plain
    importance sampling on the last level. With up to a few dozen inputs it is far more precise
    than `subset_simulation`. With more, the weights degenerate, and the result says so.

    Parameters
    ----------
    problem : Problem
    n : int
        Samples per level. A level that would exceed `max_evals` is not begun.
    p0 : float
        The share of survivors among the samples that lie within the last threshold.
    max_centers : int, optional
        By default a mixture covers every region of the survivors; a number limits its size.
        ``max_centers=1`` is the published method, which centres on the most probable survivor.
        That misses a second failure region without knowing it.
    check : bool
        Look for failure regions that the run has lost, and sample again with them. With False, this
        is the published algorithm and nothing more.

    Examples
    --------
    >>> problem = rk.benchmarks.get("hyperbolas").problem
    >>> round(rk.subset_importance_sampling(problem, n=10_000, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    check = _checks.flag("check", check)
    n, p0 = _checks.count("n", n, minimum=2), _checks.fraction("p0", p0)
    most = None if max_centers is None else _checks.count("max_centers", max_centers)
    with Run("subset_importance_sampling", arguments) as run:
        levels: list[Level] = []
        mixture: Mixture | None = None

        def sample(last: Rung | None) -> Stage:
            nonlocal mixture
            source = Source(run, "level", len(levels))
            if last is None:
                return evaluated(run, source.normals(n), np.zeros(n))
            mixture = _around_survivors(last, most, run.generator("fit", len(levels)))
            u = mixture.draw(source, n)
            return evaluated(run, u, -mixture.log_ratio(u, run.gate.threads))

        for rung in climb(run, n, p0, sample):
            levels.append(_level(run, rung, levels))
            if rung.arrived:
                break
        sampler = WeightedSampler(run, calls_before=run.gate.n_evals - n)
        stage = rung.stage
        sampler.add(
            Batch(np.where(run.gate.fails(stage.scores), stage.log_weights, -np.inf), stage.u)
        )
        note = f"Reached failure on level {len(levels) - 1}."
        doubt = None if rung.arrived else rung.obstacle
        with quietly():
            result = sampler.result(WeightedResult, doubt, note, levels=tuple(levels))

        uneven = check and result.converged and not run.definition.dynamic
        uneven = uneven and result.effective_samples < min(_UNEVEN, _UNEVEN_SHARE * n)

        def repair(evidence: Evidence) -> WeightedResult | None:
            goal = Goal(None, _MENDED).at_least(n)
            return resampled(evidence, result, mixture, goal, _MOST_REPAIR * n)

        first = dataclasses.replace(result, converged=False, message=_DOUBT) if uneven else result
        return checked(run, first, check, mixture, repair)


def _around_survivors(rung: Rung, most: int | None, rng: "np.random.Generator") -> Mixture:
    u = rung.stage.u[rung.survivors]
    if most == 1:
        return Mixture(u[[np.square(u).sum(axis=1).argmin()]], np.ones(1))
    return fit_mixture(u, tempered(rung.stage.log_weights[rung.survivors]), rng, most)


def _level(run: Run, rung: Rung, earlier: list[Level]) -> Level:
    n = len(rung.stage.scores)
    log_probability = log_sum(rung.stage.log_weights[rung.survivors]) - math.log(n)
    probability, before = math.exp(log_probability), earlier[-1].probability if earlier else 1.0
    conditional = probability / before if before else 0.0
    return Level(run.gate.values(rung.threshold), conditional, probability, 0.0, n, n)
