"""One call that chooses the method."""

import dataclasses
import math
from typing import Any

import numpy as np

from relkit._files import PathLike
from relkit._seeds import RNG
from relkit._types import Floats
from relkit.errors import ModelError, quietly, warn
from relkit.problems.problem import Problem
from relkit.regions.exploration import Exploration, along_regression
from relkit.results.result import Result, WeightedResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.counting import count_failures
from relkit.sampling.events import sample_excursions
from relkit.sampling.levels import descend
from relkit.sampling.mixture_sampling import sample_mixture
from relkit.sampling.mixtures import Mixture
from relkit.sampling.moves import AdaptiveConditional
from relkit.sampling.pooling import pool_subset_runs
from relkit.sampling.source import Source
from relkit.sampling.splitting import Hybrid
from relkit.sampling.stopping import Goal

_DEFAULT_BUDGET = 10**8
_SCREENING, _COMMON = 60, 12
_PILOT_SIZE = 500
_REGRESSED = range(8, 2001)
_LARGEST_RUN_NUMBERS = 2 * 10**8


@shared_arguments
def estimate(
    problem: Problem,
    *,
    target_cov: float = 0.05,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Estimate pf to a given accuracy, by whichever method a pilot run shows to be cheapest.

    That is Monte Carlo where failure is common, `excursion_sampling` for a linear dynamic system,
    importance sampling where a mixture fits the failure regions, and subset simulation otherwise.
    The answer comes from new samples, so the choice does not bias it. `method` and `message` of
    the result say what was done and why.

    Parameters
    ----------
    problem : Problem
    target_cov : float
        The coefficient of variation to reach, within 1e8 model calls unless `max_evals` says
        otherwise. The pilot's calls count.

    Examples
    --------
    >>> result = rk.estimate(rk.benchmarks.get("hyperbolas").problem, rng=1)
    >>> result.method, round(result.beta, 1)
    ('importance_sampling', 4.8)
    """
    arguments = dict(locals())
    goal = Goal(None, target_cov, _DEFAULT_BUDGET)
    with Run("estimate", arguments, goal.default_budget) as run, quietly():
        result, reason = _choose(run, goal)
    ending = [reason, result.message] if result.converged else [result.message, reason]
    result = dataclasses.replace(
        result,
        message=" ".join(ending),
        seed=run.seed,
        n_evals=run.gate.n_evals,
        cost=run.gate.cost,
    )
    if not result.converged:
        warn(result.message)
    return result


def _choose(run: Run, goal: Goal) -> tuple[Result, str]:
    """The result of the best method, and why it is that."""
    definition, dim, dynamic = run.definition, run.space.dim, run.definition.dynamic
    if definition.half_spaces and definition.half_spaces.union_bound < 1:
        linear = sample_excursions(run.within("excursion_sampling"), goal, True)
        return linear, "The system is linear and its load Gaussian."
    if not run.affords(10 * _SCREENING):
        return count_failures(run.within("monte_carlo"), goal), "The budget allows for no pilot."
    u = Source(run, "screening").normals(_SCREENING)
    scores = run.gate.scores(u)
    if not dynamic and definition.model.vectorized:
        _require_separate_samples(run, u, scores)
    if np.count_nonzero(run.gate.fails(scores)) >= _COMMON:
        return count_failures(run.within("monte_carlo"), goal), "Failure is common."

    move = Hybrid() if dynamic else AdaptiveConditional()
    regress = not dynamic and dim in _REGRESSED
    size = int(min(max(_PILOT_SIZE, dim * regress), max(100, run.max_evals / 20)))
    pilot = descend(run.within("subset_simulation", "pilot"), size, 0.1, move, keep_samples=regress)
    # The work of a method is its calls times its squared c.o.v.
    subset_work = sum(level.n_evals for level in pilot.levels) * pilot.cov**2
    crude_work = (1 - pilot.pf) / pilot.pf if pilot.pf else math.inf
    reason = f"A pilot found pf near {pilot.pf:.0e}"
    exploration, caveat = Exploration(run, pilot), ""
    if pilot.pf < 0.1 and not dynamic:
        if not exploration.scout():
            caveat = " max_evals left no room to scout for other failure regions."
        first = along_regression(run, pilot) if regress else None
        if weighted := _importance(exploration, goal, first, min(subset_work, crude_work)):
            return weighted, f"{reason}, and a mixture fits the failure regions.{caveat}"
        reason += ", and importance sampling does not serve"
    if pilot.pf == 0:
        return pilot, f"That was the pilot run.{caveat}"
    if crude_work < subset_work or pilot.pf >= 0.1:
        return count_failures(run.within("monte_carlo"), goal), f"{reason}."
    n = int(goal.calls_for(subset_work) / len(pilot.levels) / 4)
    n = max(2000, min(n, _LARGEST_RUN_NUMBERS // dim, 10**6))
    result = pool_subset_runs(run.within("subset_simulation"), goal, n, move, pilot)
    if exploration.found_more and exploration.pf > 5 * result.pf:
        doubt = (
            f"Trial samples put pf near {exploration.pf:.0e}, so subset simulation may have missed "
            "a failure region. If the model is a system, scale its components alike."
        )
        result = dataclasses.replace(result, converged=False, message=doubt)
    return result, f"{reason}.{caveat}"


def _require_separate_samples(run: Run, u: Floats, scores: Floats) -> None:
    """Refuse a model whose value for a sample depends on the others in its batch."""
    finite = np.flatnonzero(np.abs(scores) < 1e150)
    if len(finite) < 10:
        return
    pair, spread = finite[:2], np.ptp(np.percentile(scores[finite], [25, 75]))
    again = run.gate.evaluate(u, pair)
    differs = not np.allclose(again, scores[pair], rtol=1e-5, atol=0.01 * spread)
    # A model with noise of its own differs as well, but not in the same way twice.
    if differs and np.array_equal(again, run.gate.evaluate(u, pair)):
        raise ModelError(
            "The model's value for a sample depends on the other samples in its batch. Does a "
            "reduction such as np.max([a, b]) or np.mean lack its axis=?"
        )


def _importance(
    exploration: Exploration, goal: Goal, first: Mixture | None, rival_work: float
) -> Result | None:
    """Importance sampling, if a density can be found that does less work than its rival."""
    run = exploration.run
    fitted = exploration.adapt(0.15 * goal.calls_for(rival_work), first)
    # The rival's work says nothing if the pilot has missed the region that counts.
    if fitted is None or (fitted[1] > rival_work and not exploration.found_more):
        return None
    mixture, variance = fitted
    most = 1000 + goal.calls_for(max(rival_work, 5 * variance))
    final = run.within("importance_sampling", most=math.inf if exploration.found_more else most)
    # Stopping much earlier than the pilot foretold would be luck rather than convergence.
    patient = goal.at_least(max(0.7 * goal.calls_for(variance), 300))
    sampler, doubt = sample_mixture(final, mixture, patient, exploration.pf)
    if doubt and not exploration.found_more and run.affords(10 * _PILOT_SIZE):
        return None
    return sampler.result(WeightedResult, doubt, f"It has {len(mixture.shares)} centre(s).")
