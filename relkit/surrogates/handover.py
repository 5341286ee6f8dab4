"""Importance sampling for a model that cannot be learnt, at as few calls as its regions allow."""

import math
from collections.abc import Callable

import numpy as np
import scipy
from scipy import special

from relkit._types import Floats
from relkit.regions.adaptation import UNCOVERED, Adaptation, Fitted
from relkit.regions.check import finish
from relkit.regions.evidence import Evidence
from relkit.regions.scouting import saturate, scout
from relkit.results.failures import Failures
from relkit.results.result import Result, estimate_of, failures_of
from relkit.sampling.counting import count_failures
from relkit.sampling.levels import descend
from relkit.sampling.mixtures import Mixture
from relkit.sampling.moves import AdaptiveConditional
from relkit.sampling.stopping import Goal
from relkit.surrogates import MOST_LEARNT
from relkit.surrogates.answers import UNKNOWN, Answer
from relkit.surrogates.audit import WARY_SHARES
from relkit.surrogates.forecast import Forecast
from relkit.surrogates.learning import Learner
from relkit.surrogates.training import serial_algebra

# With fewer, the scouts would be too few to trust.
FEWEST_CALLS = 250
_SCOUTS, _ROUND, _MOST_ADAPTING, _PILOT, _MOST_PILOT = 500, 300, 3000, 100, 3000
# A final run that would take so many calls is worth so many more scouts, and adapting again.
_DEAR, _CASE_SCOUTS = 8000, 1500
# Of the calls that are left.
_EVIDENCE_SHARE, _ADAPTING_SHARE = 0.45, 0.4
_MOST_LEADS = 12
# Above this pf, no density gains much.
_OFTEN = 0.1
# A rough forecast's audit takes so many calls at least.
_LEAST_AUDIT = 400
# Or this share of what a density with uneven weights needs by itself.
_UNEVEN_SHARE = 0.3
# It is used if that promises this share of the calls, and it agrees with the trials to this factor.
_WORTH_IT, _AGREEMENT = 0.6, 2.0
# The forecast's slopes have so wide a prior, and it sees this many standard deviations.
_STEEPEST, _DEEPEST = 12.0, 3.0
# A sample that is foretold safe gets about its share of the calls from this many times pf upwards.
_HEAVY = 3.0


class Handover:
    def __init__(self, learner: Learner, evidence: Evidence, goal: Goal) -> None:
        self._learner, self._evidence, self._goal = learner, evidence, goal
        self._run, self._calls, self._atlas = learner.run, learner.calls, evidence.failure

    def answer(self) -> Answer:
        run, atlas, samples = self._run, self._atlas, self._find_regions()
        if atlas.scattered or self._rough_pf() >= _OFTEN:
            return _taken_from(count_failures(run.within("monte_carlo"), self._goal), None)
        adaptation, fitted = self._adapted(samples)
        if fitted is not None and run.space.dim <= MOST_LEARNT and adaptation.pf:
            z_of = self._foretelling(adaptation, fitted.mixture)
            forecast = Forecast(run, [fitted.mixture], z_of, WARY_SHARES, self._goal.target)
            usual = max(self._goal.calls_for(fitted.variance), fitted.fewest)
            least = max(_LEAST_AUDIT, _UNEVEN_SHARE * fitted.fewest)
            sound = 1 / _AGREEMENT < forecast.pf / adaptation.pf < _AGREEMENT
            cheap = max(forecast.calls_needed(1), least) < _WORTH_IT * usual
            if sound and cheap and (answer := self._audited(forecast, least, usual)):
                return answer._replace(sampled=fitted.mixture)
        if (fitted := fitted or adaptation.last) is None and len(centres := atlas.relevant(0.0)):
            fitted = Fitted(Mixture.around(centres).defended(), 0.0)
        if fitted is None or self._calls.room < 1:
            doubt = "No failure was found, so pf is unknown. Use estimate(expensive=False)."
            return Answer(UNKNOWN, samples.u[:0], np.empty(0), "", doubt, False)
        part = run.within("importance_sampling")
        return _taken_from(finish(part, fitted, self._goal, adaptation.pf, ""), fitted.mixture)

    def _adapted(self, samples: Failures) -> tuple[Adaptation, Fitted | None]:
        """A poor density has most likely lost part of a region, and makes the run dear anyway."""
        evidence, calls = self._evidence, self._calls
        adaptation = Adaptation(evidence, samples, first_round=_ROUND)
        fitted = adaptation.adapt(min(_ADAPTING_SHARE * calls.room, _MOST_ADAPTING))
        tried = fitted or adaptation.last
        if tried and tried.fewest > _DEAR and adaptation.pf and calls.room > 2 * _DEAR:
            evidence.until = self._run.gate.n_evals + _DEAR / 2
            scout(evidence, adaptation.pf, _SCOUTS, more=(0, _CASE_SCOUTS))
            evidence.until = math.inf
            fitted = adaptation.adapt(_DEAR / 2)
        return adaptation, fitted

    def _rough_pf(self) -> float:
        """As if each region were a half-space."""
        return min(float(special.ndtr(-np.linalg.norm(self._atlas.centres, axis=1)).sum()), 0.5)

    def _find_regions(self) -> Failures:
        """Follow the failures met so far, and scout for more. With none, a pilot run seeks some."""
        run, calls, evidence, atlas = self._run, self._calls, self._evidence, self._atlas
        evidence.until = run.gate.n_evals + _EVIDENCE_SHARE * calls.room
        samples, failing = Failures(np.empty(0), run.space, calls.u[:0]), calls.u[calls.fails()]
        evidence.search_modes(0.0)
        failing = failing[np.argsort(np.square(failing).sum(axis=1), kind="stable")]
        evidence.examine(failing[atlas.reach(failing) < 1][:_MOST_LEADS])
        evidence.follow(0.0)
        if len(atlas.centres) == 0 and evidence.room > 10 * _PILOT:
            part = run.within("subset_simulation", "pilot", min(evidence.room / 2, _MOST_PILOT))
            samples = failures_of(descend(part, _PILOT, 0.1, AdaptiveConditional()))
            evidence.examine(samples.u[:_MOST_LEADS])
            evidence.follow(0.0)
        atlas.leads.clear()
        evidence.until = max(evidence.until, run.gate.n_evals + _EVIDENCE_SHARE * calls.room)
        scout(evidence, self._rough_pf(), int(np.clip(evidence.room / 2, 0, _SCOUTS)))
        saturate(evidence, self._rough_pf())
        evidence.until = math.inf
        return samples

    def _foretelling(self, adaptation: Adaptation, mixture: Mixture) -> Callable[[Floats], Floats]:
        """By how many deviations a point is safe, as the trial samples show it to depend on how
        far it lies before the regions' planes, and on the emulator's view of it."""
        emulator, threads = self._learner.emulator, self._run.gate.threads
        scale = max(1.0, float(np.linalg.norm(mixture.centres, axis=1).mean()))

        def signs(u: Floats) -> Floats:
            own = emulator.guide(u, threads) if emulator else np.zeros(len(u))
            before = scale * (1 - self._atlas.reach(u))
            return np.column_stack([np.ones(len(u)), before, own]).clip(-_DEEPEST, _DEEPEST)

        def z_of(u: Floats) -> Floats:
            z = signs(u) @ slopes
            lightness = math.log(_HEAVY * adaptation.pf) + mixture.log_ratio(u, threads)
            least = -special.ndtri_exp(np.minimum(2 * lightness, -1.0))
            return np.where(
                (z > 0) | (lightness < math.log(_HEAVY / UNCOVERED)), np.maximum(z, least), z
            )

        u, failed = (np.concatenate(part) for part in zip(*adaptation.trials, strict=True))
        with serial_algebra():
            slopes = _probit(signs(u) * np.where(failed, -1, 1)[:, None])
        return z_of

    def _audited(self, forecast: Forecast, least: float, usual: float) -> Answer | None:
        """None if it turns out to need more than plain sampling's `usual` calls."""
        audit, gate, more = forecast.audit, self._run.gate, least
        rng, fails = self._run.generator("audit", gate.n_evals), np.zeros(0, bool)
        while more > 0 and self._calls.room >= 1:
            picks = audit.draw(rng, self._calls.rounded(more))
            audit.enter(picks, new := gate.fails(gate.scores(audit.pool.u[picks])))
            fails = np.append(fails, new)
            if (more := forecast.calls_needed(1.0) - len(fails)) > 2 * usual < self._calls.room:
                return None
            more = min(more, len(fails))
        estimate, u = forecast.estimate(1.0), audit.pool.u[audit.rows[fails]]
        note = f"{len(fails):,} calls corrected what the regions' planes foretold."
        doubt = forecast.shortfall(estimate)
        return Answer(estimate, u, audit.weights[fails], note, doubt)


def _taken_from(result: Result, sampled: Mixture | None) -> Answer:
    failures = failures_of(result)
    note, doubt = (result.message, None) if result.converged else ("", result.message)
    return Answer(estimate_of(result), failures.u, failures.weights, note, doubt, sampled=sampled)


def _probit(signs: Floats) -> Floats:
    """The slopes with which these rows are likeliest to have a positive sum."""

    def misfit(slopes: Floats) -> tuple[float, Floats]:
        z = signs @ slopes
        logs = special.log_ndtr(z)
        pull = np.exp(-z * z / 2 - logs) / math.sqrt(2 * math.pi)
        prior = slopes / _STEEPEST**2
        return float(prior @ slopes / 2 - logs.sum()), prior - pull @ signs

    return np.asarray(scipy.optimize.minimize(misfit, np.zeros(signs.shape[1]), jac=True).x)
