"""The check of a named sampler: gather evidence, judge the result, and repair it or flag it."""

import dataclasses
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats
from relkit.errors import quietly, warn
from relkit.regions import rule
from relkit.regions.adaptation import FEWEST_FINAL, UNCOVERED, Adaptation, Fitted
from relkit.regions.atlas import reach
from relkit.regions.audit import BATCH, error_probability, is_complete
from relkit.regions.evidence import Evidence
from relkit.regions.idle import remark, scout_idle, still_idle
from relkit.regions.peaks import Peaks
from relkit.regions.scouting import Covered, saturate, scout, scout_cases
from relkit.results.result import Result, WeightedResult, failures_of
from relkit.running.run import Run
from relkit.sampling.mixture_sampling import mixture_sampler
from relkit.sampling.mixtures import Mixture
from relkit.sampling.stopping import Goal
from relkit.sampling.support import ScoreRecord, Trail, weighted_tally

R = TypeVar("R", bound=Result)

# A check takes at most this share of the run's calls, or so many, plus so many gradients.
_SHARE_OF_RUN, _CALLS, _GRADIENTS = 0.25, 2000, 6
_SCOUTS_SHARE, _MOST_SCOUTS = 0.55, 4000
# A tour for narrow peaks gets this share, up to so many calls.
_TOUR_SHARE, _LONGEST_TOUR = 0.15, 1000
# If some inputs are idle, scouts that vary them get this share of what the others leave.
_IDLE_SHARE = 0.8
# What is left after the audit goes to more scouts, but for so many calls to follow them up.
_SPARED = 350
# Fewer calls than this would miss too much to be called a check.
LEAST_CALLS = 400
_FOR_A_REPAIR, _ROOM_TO_MEND = 100_000, 20_000
# Leads that are left over are mostly of a known region's rim. So many calls are spent to tell.
_TO_CATCH_UP = 6000
# A density whose squared c.o.v. a sample is this large, after so many, is worth fitting again.
_TRIAL, _POOR_VARIANCE = 20_000, 100
NO_ROOM = "max_evals left no room to check for lost failure regions. Raise it"


def allowed_calls(run: Run) -> float:
    return max(_CALLS, _SHARE_OF_RUN * run.gate.n_evals) + _GRADIENTS * run.space.dim


def _covered_by(density: Mixture | None, run: Run, pf: float) -> Covered | None:
    if density is None or not pf:
        return None
    bare = Mixture(density.centres, density.shares)

    def covered(u: Floats) -> NDArray[np.bool_]:
        light = -bare.log_ratio(u, run.gate.threads) < math.log(UNCOVERED * pf)
        return light & (reach(bare.centres, u) >= 1)

    return covered


def gather(run: Run, result: Result, density: Mixture | None = None) -> Evidence:
    """Evidence within a check's allowance. Regions that `density` covers need no following."""
    pf = result.pf
    end = min(run.gate.n_evals + allowed_calls(run), run.max_evals)
    calls = min(allowed_calls(run) - _GRADIENTS * run.space.dim, end - run.gate.n_evals)
    last = end - min(2 * BATCH, calls / 2)  # the audit needs the rest
    scouts = int(min(_SCOUTS_SHARE * calls, _MOST_SCOUTS))
    evidence = Evidence(run, last - scouts)
    if density is not None:
        evidence.failure.take_as_known(density.centres)
    evidence.search_modes(pf)
    tour = min(_TOUR_SHARE * calls, _LONGEST_TOUR)
    evidence.until = last - tour / 2  # however much there is to follow, some tour is made
    scout(evidence, pf, scouts, covered := _covered_by(density, run, pf))
    evidence.until = last
    peaks = Peaks(evidence, pf)
    peaks.tour(tour, failures_of(result).u)
    peaks.among_regions()
    scout_idle(evidence, pf, int(min(_IDLE_SHARE * evidence.room, _MOST_SCOUTS)), covered)
    if density is not None:
        saturate(evidence, pf, density.centres)
    evidence.until = end + peaks.calls
    return evidence


def concluded(run: Run, result: R, evidence: Evidence | None, doubt: str | None) -> R:
    """The result with the whole run's counts, what its failed runs may add, and its verdict."""
    errors = known = result.error_probability
    if evidence is not None and errors is None:
        evidence.until = max(evidence.until, run.gate.n_evals + 2 * BATCH)
        errors = error_probability(evidence, result.pf)
        known = errors if is_complete(evidence.errors, result.pf) else None
    headroom = result.ci(rule.LEVEL)[1] - result.pf
    if errors and run.definition.on_error == "raise" and errors > rule.allowance(0, 1, headroom):
        doubt = doubt or (
            f"A check found that the model fails to run with a probability of about {errors:.1e}, "
            "which pf leaves out. Mend the model, or give Problem on_error='fail' or 'safe'."
        )
    idle = remark(run.space, still_idle(evidence)) if evidence else ""
    history = result.history
    if history is not None:  # its last entry holds after the check's calls too
        history = dataclasses.replace(
            history, n_evals=np.append(history.n_evals[:-1], run.gate.n_evals)
        )
    result = dataclasses.replace(
        result,
        history=history,
        converged=result.converged and not doubt,
        message=doubt or result.message + idle,
        seed=run.seed,
        n_evals=run.gate.n_evals,
        cost=run.gate.cost,
        n_errors=run.gate.services.n_errors,
        error_probability=known,
    )
    result = run.with_bias(result)
    if not result.converged:
        warn(result.message)
    return result


def checked(
    run: Run,
    result: R,
    check: bool,
    density: Mixture | None = None,
    repair: Callable[[Evidence], R | None] | None = None,
    allowed_for: float = 0.0,
) -> R:
    """Conclude a named sampler's run, whose `result` was made `quietly`. Its interval may have
    `allowed_for` some probability that its samples lack."""
    if check and run.definition.dynamic and result.converged:
        from relkit.regions import dynamic_inputs  # which a static run need not load

        doubt = dynamic_inputs.doubt_of(run, dynamic_inputs.regions(run), result)
        return concluded(run, result, None, doubt)
    if not check or run.definition.dynamic or not (result.converged or repair):
        return concluded(run, result, None, None)
    if not run.affords(LEAST_CALLS):
        doubt = f"{NO_ROOM}, or pass check=False."
        return concluded(run, result, None, doubt if result.converged else None)
    evidence = gather(run, result, density)
    evidence.allowed_for = allowed_for
    return _judged(evidence, result, density, repair)


def _judged(
    evidence: Evidence,
    result: R,
    density: Mixture | None,
    repair: Callable[[Evidence], R | None] | None,
) -> R:
    mendable = repair is not None and evidence.run.affords(_ROOM_TO_MEND)
    doubt = rule.shortfall(evidence, result, density, mendable) if result.converged else None
    if result.converged and not doubt:
        covered = _covered_by(density, evidence.run, result.pf)
        if scout_cases(evidence, result.pf, min(evidence.room - _SPARED, _MOST_SCOUTS), covered):
            doubt = rule.UNFOLLOWED
            if evidence.room >= BATCH / 2:
                doubt = rule.shortfall(evidence, result, density, mendable)
    if doubt == rule.UNFOLLOWED and not repair and evidence.run.affords(_TO_CATCH_UP):
        evidence.until = evidence.run.gate.n_evals + _TO_CATCH_UP
        _catch_up(evidence, result, density)
        doubt = rule.shortfall(evidence, result, density)
    if (doubt or not result.converged) and repair and (mended := _mended(evidence, repair)):
        result, doubt = mended, rule.shortfall(evidence, mended)
    return concluded(evidence.run, result, evidence, doubt and f"{doubt} Use estimate.")


def _mended(evidence: Evidence, repair: Callable[[Evidence], R | None]) -> R | None:
    if evidence.failure.scattered:
        return None
    evidence.until = evidence.run.gate.n_evals + _FOR_A_REPAIR
    with quietly():
        mended = repair(evidence)
    evidence.until = evidence.run.gate.n_evals + _CALLS
    return mended if mended is not None and mended.converged else None


def finish(
    run: Run, fitted: Fitted, goal: Goal, pf: float, note: str, pilot: Trail | None = None
) -> WeightedResult:
    """Importance sampling with an adapted density, from new samples. A `pilot` adds the curve."""
    record = ScoreRecord()
    sampler, draw = mixture_sampler(run, fitted.mixture, pf, record)
    doubt = sampler.pursue(fitted.goal_for(goal), draw, run.gate.batch_size)
    tally = pilot and weighted_tally(run, record, fitted.mixture, sampler.estimate(), pilot)
    return sampler.result(WeightedResult, doubt, note, tally=tally)


def _catch_up(evidence: Evidence, result: Result, density: Mixture | None) -> None:
    """With more calls, do what a check had to leave undone."""
    atlas, interrupted = evidence.failure, evidence.failure.cut_short or evidence.masked
    atlas.drop_guesses()
    evidence.search_modes(result.pf)
    peaks = Peaks(evidence, result.pf)
    if not evidence.toured:
        peaks.tour(min(_LONGEST_TOUR / 2, evidence.room / 10), failures_of(result).u)
    evidence.follow(result.pf)
    peaks.among_regions()
    covered = _covered_by(density, evidence.run, result.pf)
    if interrupted:  # the scouts that it had no calls for
        scout(evidence, result.pf, int(min(_CALLS / 2, evidence.room / 10)), covered)
    if len(evidence.idle):
        scout_idle(evidence, result.pf, int(min(_CALLS / 2, evidence.room / 10)), covered)
    scout_cases(evidence, result.pf, min(_CALLS / 2, evidence.room / 10), covered)


def adapted(
    evidence: Evidence, result: Result, density: Mixture | None
) -> tuple[Fitted, float] | None:
    """A density for the result's regions and those that it lost, and their rough pf."""
    _catch_up(evidence, result, density)
    saturate(evidence, result.pf)
    if evidence.failure.unsaturated:
        return None
    adaptation = Adaptation(evidence, failures_of(result), density if result.pf else None)
    fitted = adaptation.adapt(evidence.room)
    return (fitted, adaptation.pf) if fitted and evidence.run.affords(FEWEST_FINAL) else None


def resampled(
    evidence: Evidence,
    result: WeightedResult,
    density: Mixture | None,
    goal: Goal,
    most: float = math.inf,
) -> WeightedResult | None:
    """The repair for a method that samples a mixture: sample again, with the lost regions too."""
    if (found := adapted(evidence, result, density)) is None:
        return None
    note = "The first density fell short, so the run fitted another to all that its check found."
    return finish(
        evidence.run.within(evidence.run.method, "repair", most), found[0], goal, found[1], note
    )


def sample_and_check(
    run: Run, mixture: Mixture, goal: Goal, note: str, doubt: str | None, check: bool
) -> WeightedResult:
    """The last stage of a method that has found its mixture.

    A density that has lost a region may never reach its target, so it is first put on trial.
    """
    on_trial = check and goal.n is None and not run.definition.dynamic
    sampler, draw = mixture_sampler(run, mixture)

    def result_within(calls: float) -> WeightedResult:
        unmet = sampler.pursue(goal, draw, run.gate.batch_size, most=calls)
        fewest = Fitted(mixture, sampler.estimate().cov ** 2 * sampler.trials).fewest
        if on_trial and not unmet and fewest > sampler.trials:
            unmet = sampler.pursue(goal.at_least(fewest), draw, run.gate.batch_size, most=calls)
        with quietly():
            return sampler.result(WeightedResult, doubt or unmet, note)

    def repair(evidence: Evidence) -> WeightedResult | None:
        return resampled(evidence, result, mixture, goal)

    result = result_within(_TRIAL if on_trial else math.inf)
    if on_trial and not result.converged and sampler.trials == _TRIAL and run.affords(_CALLS):
        if doubt or result.cov**2 * _TRIAL > _POOR_VARIANCE:
            evidence = gather(run, result, mixture)
            mended = _mended(evidence, repair)
            result = mended or (result if doubt else result_within(math.inf))
            evidence.until = run.gate.n_evals + _CALLS
            return _judged(evidence, result, None if mended else mixture, None)
        result = result_within(math.inf)
    return checked(run, result, check, mixture, repair)
