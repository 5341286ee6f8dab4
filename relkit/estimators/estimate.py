"""One call that chooses the method."""

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit._types import Floats
from relkit.dynamics.definition import UncertainExcursion
from relkit.errors import ModelError, quietly
from relkit.problems.definition import Definition
from relkit.problems.problem import Problem, definition_of
from relkit.problems.systems import externals_in
from relkit.regions import dynamic_inputs
from relkit.regions.adaptation import Adaptation
from relkit.regions.atlas import OutOfCalls
from relkit.regions.check import LEAST_CALLS, NO_ROOM, concluded, finish
from relkit.regions.evidence import Evidence
from relkit.regions.exploration import EVIDENCE_SHARE, explore
from relkit.regions.modes import better_scales
from relkit.regions.remainder import remainder
from relkit.regions.rule import LEVEL, shortfall
from relkit.regions.scouts import beta_of, width_for
from relkit.regions.thresholds import with_checked_curve
from relkit.results.result import Result, WeightedResult, failures_of
from relkit.running.arguments import shared_arguments
from relkit.running.journal import settings_in
from relkit.running.run import Run
from relkit.sampling.counting import count_failures
from relkit.sampling.events import sample_excursions
from relkit.sampling.levels import descend
from relkit.sampling.mixture_sampling import mixture_sampler
from relkit.sampling.mixtures import Mixture
from relkit.sampling.moves import AdaptiveConditional
from relkit.sampling.narrowing import pool_narrowed_runs
from relkit.sampling.pooling import pool_subset_runs
from relkit.sampling.source import Source
from relkit.sampling.splitting import Hybrid
from relkit.sampling.stand_ins import StandIns
from relkit.sampling.stopping import Goal
from relkit.sampling.support import Trail, with_curve_of
from relkit.sampling.uncertain_events import UncertainEvents, with_slabs
from relkit.surrogates import MOST_LEARNT

_DEFAULT_BUDGET = 10**8
# So few calls leave no room for a pilot, a check and a final run.
_SMALL_BUDGET = 3000
_SLOW = "The model is slow: expensive=True would take far fewer calls."
# Failure is common if so many of these first samples fail: then Monte Carlo takes 2000 for 5%.
_SCREENING, _COMMON = 60, 12
# Above this pf, ordinary samples meet every region that counts, and no density gains much.
_OFTEN = 0.1
# The pilot's samples a level, which get at most this share of a budget each.
_PILOT_SIZE, _SMALLEST_PILOT, _PILOT_SHARE = 500, 100, 0.05
_SCOUTS, _CORNER_SCOUTS, _CASE_SCOUTS = 1700, 800, 2600
# A tour of so many calls crosses each input's range a dozen times, and most spots of two.
_TOUR = 500
# Adapting gets at most this share of the rival method's calls.
_ADAPTING_SHARE = 0.15
# Rounds that give so many times the pilot's pf show that it lost the region that counts.
_LOST = 3
# A final run that takes so many times the calls foretold has a density that does not serve.
_OVERRUN = 5
# Where fewer of its samples count, the density over a linear system's inputs does not serve.
_LEAST_EFFICIENCY = 0.03
# Stand-ins draw at least so many samples, so that an output which the pilot missed gets some.
_FEWEST_STOOD_IN = 1000
# Where failure has this chance given the inputs, plain noise takes at most 100,000 samples for 5%.
_COMMON_THERE = 0.004
# Beside a region of so many times its probability, what the pilot found is left to chance.
_DWARFS = 30
# Otherwise Monte Carlo takes over, if it needs no more trajectories than this.
_MOST_COUNTED = 3 * 10**6
# Narrowing takes about so many calls for a c.o.v. of 1, and does not need the values to lead.
_NARROWING_WORK = 1000
# The fallback pools about so many runs of subset simulation, of sizes within these bounds.
_POOLED, _SMALLEST_RUN, _LARGEST_RUN, _LARGEST_RUN_NUMBERS = 4, 2000, 10**6, 2 * 10**8


@shared_arguments
def estimate(
    problem: Problem,
    *,
    target_cov: float = 0.05,
    expensive: bool | None = None,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Estimate pf to a given accuracy, by whichever method a pilot run shows to be cheapest.

    That is Monte Carlo where failure is common, `excursion_sampling` for a linear dynamic system,
    importance sampling where a mixture or a linear stand-in fits the failure regions, and subset
    simulation otherwise.
    The answer comes from new samples, so the choice does not bias it. `method` and `message` of
    the result say what was done and why.

    Parameters
    ----------
    problem : Problem
    target_cov : float
        The coefficient of variation to reach, within 1e8 model calls unless `max_evals` says
        otherwise. The pilot's calls count.
    expensive : bool, optional
        True saves model calls, by `active_learning`. False saves computing time, and looks harder
        for hidden modes. The default is True for a `CommandModel` or a `max_evals` of at most
        3,000, with up to 100 inputs.

    Examples
    --------
    >>> result = rk.estimate(rk.benchmarks.get("hyperbolas").problem, rng=1)
    >>> result.method, round(result.beta, 1)
    ('importance_sampling', 4.8)
    """
    arguments = dict(locals())
    goal = Goal(None, target_cov, _DEFAULT_BUDGET)
    arguments["expensive"] = _is_expensive(problem, expensive, max_evals, checkpoint)
    if arguments["expensive"]:
        from relkit.surrogates.calls import batch_for
        from relkit.surrogates.study import study

        arguments["batch"] = batch_for(problem, None, executor, checkpoint, "estimate")
        return study("estimate", arguments, goal, None)
    with Run("estimate", arguments, goal.default_budget) as run:
        if expensive is None and _may_be_learnt(run.definition):
            run.progress.if_slow = _SLOW
        with quietly():
            result, reason, evidence, doubt = _choose(run, goal)
        result = with_checked_curve(evidence, result) if evidence else result
        ending = [reason, result.message] if result.converged else [result.message, reason]
        result = dataclasses.replace(
            result, message=" ".join([*ending, run.progress.advice]).strip()
        )
        return concluded(run, result, evidence, doubt)


def _may_be_learnt(definition: Definition) -> bool:
    return not definition.dynamic and definition.space.dim <= MOST_LEARNT


def _is_expensive(
    problem: Problem, expensive: bool | None, max_evals: int | None, checkpoint: PathLike | None
) -> bool:
    """A checkpoint keeps the choice that it was written with, since the other draws anew."""
    if expensive is not None:
        return _checks.flag("expensive", expensive)
    if (settings := settings_in(checkpoint, "estimate")) is not None:
        return settings.get("expensive") == "True"
    definition = definition_of(problem)
    budget = math.inf if max_evals is None else _checks.count("max_evals", max_evals)
    if not _may_be_learnt(definition) or budget < 2 * definition.space.dim + 10:
        return False
    return budget <= _SMALL_BUDGET or bool(externals_in(definition.function))


class _Answer(NamedTuple):
    result: Result
    reason: str  # for choosing its method
    evidence: Evidence | None = None
    doubt: str | None = None


def _choose(run: Run, goal: Goal) -> _Answer:
    """The steps that docs/methods.md lists."""
    events = run.definition.half_spaces
    if events and events.union_bound < 1:
        linear = sample_excursions(run.within("excursion_sampling"), goal, True)
        return _Answer(linear, "The system is linear and its load Gaussian.")
    if isinstance(run.definition, UncertainExcursion) and run.definition.is_linear:
        uncertain = UncertainEvents(run.within("excursion_sampling"))
        if uncertain.efficiency > _LEAST_EFFICIENCY:
            return _Answer(uncertain.sample(goal), "Given its inputs, the system is linear.")
    if not run.affords(10 * _SCREENING):
        return _by_counting(run, goal, "The budget allows for no pilot.")
    if _failure_is_common(run):
        return _by_counting(run, goal, "Failure is common.")
    pilot = _Pilot(run, goal)
    if pilot.result.pf >= _OFTEN:
        return _by_counting(run, goal, pilot.finding + ".")
    if run.definition.dynamic:
        return _for_dynamics(pilot)
    if not run.affords(2 * LEAST_CALLS):
        return pilot.rival(pilot.finding + ".")._replace(doubt=NO_ROOM + ".")
    return _from_evidence(
        pilot, explore(run, pilot.result, (_SCOUTS, _CORNER_SCOUTS, _CASE_SCOUTS), _TOUR)
    )


def _by_counting(run: Run, goal: Goal, reason: str) -> _Answer:
    return _Answer(count_failures(run.within("monte_carlo"), goal), reason)


def _failure_is_common(run: Run) -> bool:
    u = Source(run, "screening").normals(_SCREENING)
    scores = run.gate.scores(u)
    if not run.definition.dynamic and run.definition.model.vectorized:
        _require_separate_samples(run, u, scores)
    return bool(np.count_nonzero(run.gate.fails(scores)) >= _COMMON)


class _Pilot:
    """A small subset simulation, and the method that it foretells to be cheapest without a density.

    The *work* of a method is its calls times its squared c.o.v.
    """

    def __init__(self, run: Run, goal: Goal) -> None:
        self.run, self.goal = run, goal
        self._move = Hybrid() if run.definition.dynamic else AdaptiveConditional()
        size = int(min(_PILOT_SIZE, max(_SMALLEST_PILOT, _PILOT_SHARE * run.max_evals)))
        part, static = run.within("subset_simulation", "pilot"), not run.definition.dynamic
        levels: list[tuple[Floats, Floats]] = []
        watch = (lambda u, scores: levels.append((u, scores))) if static else None
        self.result = descend(part, size, 0.1, self._move, watch=watch)
        self.trail = Trail(self.result, levels)
        pf = self.result.pf
        self._subset_work = sum(level.n_evals for level in self.result.levels) * self.result.cov**2
        self.work = min(self._subset_work, (1 - pf) / pf if pf else math.inf)
        self.finding = f"A pilot found pf near {pf:.0e}" if pf else "A pilot found no failure"

    def rival(self, reason: str) -> _Answer:
        """Monte Carlo, or pooled runs of subset simulation."""
        run, pilot = self.run, self.result
        if pilot.pf == 0:
            return _Answer(pilot, "That was the pilot run.")
        if self.work < self._subset_work:
            return _by_counting(run, self.goal, reason)
        n = int(self.goal.calls_for(self.work) / len(pilot.levels) / _POOLED)
        n = max(_SMALLEST_RUN, min(n, _LARGEST_RUN_NUMBERS // run.space.dim, _LARGEST_RUN))
        part = run.within("subset_simulation", most=run.max_evals - run.gate.n_evals - LEAST_CALLS)
        with run.gate.rescaled(better_scales(run)):
            result = pool_subset_runs(part, self.goal, n, self._move, pilot)
        return _Answer(with_curve_of(pilot, result), reason)


def _for_dynamics(pilot: _Pilot) -> _Answer:
    """A lost region of the inputs is sampled directly, if failure is common there."""
    run, goal = pilot.run, pilot.goal
    found = dynamic_inputs.regions(run)
    missed = [r for r in dynamic_inputs.lost(found or [], pilot.result) if r.chance > _COMMON_THERE]
    mass, rest = sum(each.mass for each in missed), None
    if missed:
        peaks, slabs = np.array([r.u for r in missed]), [r.slab for r in missed if r.slab]
        rest = Mixture.around(np.pad(peaks, ((0, 0), (0, run.space.dim - peaks.shape[1]))))
        rest = with_slabs(rest, slabs, len(slabs) / (len(missed) + 1))
    if rest and mass > _DWARFS * pilot.result.ci(LEVEL)[1]:
        sampler, draw = mixture_sampler(run.within("importance_sampling"), rest)
        result = sampler.result(WeightedResult, sampler.pursue(goal, draw, run.gate.batch_size), "")
        answer = _Answer(result, f"{pilot.finding}, but rare inputs make failure common.")
    elif stood_in := _by_stand_ins(pilot, rest):
        answer = stood_in
    elif missed and goal.calls_for(1 / mass) < min(_MOST_COUNTED, run.max_evals - run.gate.n_evals):
        answer = _by_counting(run, goal, f"{pilot.finding}, but it lost a region of the inputs.")
    else:
        answer = pilot.rival(pilot.finding + ".")
    exempt = answer.result.method == "monte_carlo" or not answer.result.converged
    return answer._replace(
        doubt=None if exempt else dynamic_inputs.doubt_of(run, found, answer.result)
    )


def _by_stand_ins(pilot: _Pilot, rest: Mixture | None) -> _Answer | None:
    """Unless they would cost more than the rival, or their answer is below what the pilot saw."""
    run, goal, seen = pilot.run, pilot.goal, pilot.result
    if seen.pf == 0:
        return None
    most = min(goal.calls_for(pilot.work), (run.max_evals - run.gate.n_evals) / 2)
    stand_ins = StandIns(run.within("importance_sampling", most=most), failures_of(seen), rest)
    if goal.calls_for(stand_ins.variance) > most / 2:
        return None
    result = stand_ins.sample(goal.at_least(_FEWEST_STOOD_IN).on_trial(int(most / _OVERRUN)))
    if not result.converged or result.ci(LEVEL)[1] < seen.ci(LEVEL)[0]:
        return None
    return _Answer(result, f"{pilot.finding}, and linear stand-ins fail in the same ways.")


def _from_evidence(pilot: _Pilot, evidence: Evidence) -> _Answer:
    """By regions, unless much of pf lies outside them all."""
    atlas = evidence.failure
    is_round = evidence.all_around or atlas.round_axes is not None
    if (atlas.unsaturated or atlas.leads) and not is_round:
        with contextlib.suppress(OutOfCalls):
            remainder(evidence, failures_of(pilot.result), pilot.goal.target * pilot.result.pf)
    crowded = atlas.unsaturated and atlas.is_cornered and pilot.work > _NARROWING_WORK
    if evidence.countless or crowded:
        return _by_narrowing(pilot, evidence) or _by_regions(pilot, evidence)
    answer = _by_regions(pilot, evidence)
    return (_by_narrowing(pilot, evidence) if evidence.countless else None) or answer


def _by_narrowing(pilot: _Pilot, evidence: Evidence) -> _Answer | None:
    part, width = pilot.run.within("subset_simulation"), width_for(beta_of(pilot.result.pf))
    if (result := pool_narrowed_runs(part, pilot.goal, float(width))) is None:
        return None
    evidence.seen.clear()  # these samples explain what no region did
    reason = f"{pilot.finding}, but a mode with countless regions hides behind another."
    return _judged(_Answer(result, reason), evidence)


def _by_regions(pilot: _Pilot, evidence: Evidence) -> _Answer:
    """The cheaper of importance sampling and its rival. If the rule rejects that, the other."""
    run, goal, finding = pilot.run, pilot.goal, pilot.finding
    if evidence.failure.scattered:
        return _by_counting(run, goal, "The model fails at scattered points.")
    if evidence.failure.unsaturated:
        reason = f"{finding}, and there are too many failure regions for a mixture."
        return _judged(pilot.rival(reason), evidence)
    adaptation = Adaptation(evidence, failures_of(pilot.result))
    fitted = adaptation.adapt(_ADAPTING_SHARE * goal.calls_for(pilot.work))
    lost = adaptation.pf > _LOST * pilot.result.pf

    def by_importance(name: str) -> _Answer | None:
        if fitted is None:
            return None
        most = _SCOUTS + goal.calls_for(max(pilot.work, _OVERRUN * fitted.variance))
        most = max(most, 2 * fitted.fewest)
        part = run.within("importance_sampling", name, math.inf if lost else most)
        note = f"It has {len(fitted.mixture.shares)} centre(s)."
        result = finish(part, fitted, goal, adaptation.pf, note, pilot.trail)
        if not (result.converged or lost) and run.affords(10 * _PILOT_SIZE):
            return None
        return _judged(
            _Answer(result, f"{finding}, and a mixture fits the failure regions."),
            evidence,
            fitted.mixture,
        )

    answer = by_importance("final") if fitted and (lost or fitted.variance < pilot.work) else None

    def mendable(answer: _Answer) -> bool:
        return bool(answer.doubt) and not evidence.countless and run.affords(10 * _PILOT_SIZE)

    if answer is None or (mendable(answer) and not lost):
        answer = _judged(
            pilot.rival(f"{finding}, and importance sampling does not serve."), evidence
        )
    if mendable(answer):
        fitted, lost = adaptation.adapt(EVIDENCE_SHARE * (run.max_evals - run.gate.n_evals)), True
        answer = by_importance("repair") or answer
    return answer


def _judged(answer: _Answer, evidence: Evidence, sampled: Mixture | None = None) -> _Answer:
    """Monte Carlo loses no region, and a run that is flagged already needs no second reason."""
    result = answer.result
    exempt = result.method == "monte_carlo" or not (result.converged or result.pf == 0)
    return answer._replace(
        evidence=evidence, doubt=None if exempt else shortfall(evidence, result, sampled)
    )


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
