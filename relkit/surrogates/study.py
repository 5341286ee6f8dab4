"""The steps of active learning, as docs/active-learning.md lists them."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from relkit.errors import quietly
from relkit.regions import rule
from relkit.regions.check import concluded
from relkit.regions.evidence import Evidence
from relkit.running.journal import Diverged
from relkit.running.run import Run
from relkit.sampling.stopping import Goal
from relkit.surrogates import MOST_LEARNT, answers
from relkit.surrogates.answers import Answer
from relkit.surrogates.audit import SHARES, WARY_SHARES
from relkit.surrogates.calls import Calls
from relkit.surrogates.forecast import FREE_SHARE, Forecast
from relkit.surrogates.handover import FEWEST_CALLS, Handover
from relkit.surrogates.holes import Holes
from relkit.surrogates.learning import Learner
from relkit.surrogates.result import ActiveResult
from relkit.surrogates.surprises import Lookout
from relkit.surrogates.training import MOST_POINTS

# Fewer fresh calls would not tell the size of the surrogate's errors to within a third.
_LEAST_AUDIT = 20
# It gets one for each run beyond so many, and so many an input, that learning took.
_EASY, _EASY_EACH = 45, 2
# Learning ends once the audit would take less than this share of its calls.
_AUDIT_SHARE = 0.4
# While it is easy it goes so many times further, since scouts would take those calls anyway.
_EARLY = 5
# An audit begins anew, after learning from it, if it would take this share more than learning did.
_RETRY_SHARE = 0.6
_ATTEMPTS, _BARREN_ROUNDS = 4, 4
# About what importance sampling takes at 5%, if it knows little.
_HANDOVER = 1200
# After so many calls, and so many for each input, learning goes on only while it gains.
_PATIENCE, _PATIENCE_EACH = 200, 8
# A few residuals seldom show the largest errors, as at a kink. So they count for this much more.
_CAUTION = 1.25
# At a rate of this over n, an event stays unseen in n calls once in twenty times.
_UNSEEN = 3
_NO_FAILURE = "The surrogate leads to no failure."
_STINTED = (
    "The model may have another mode, as idle inputs, surprising values or on_error='fail' "
    "suggest, and max_evals left too few scouts to look for it. Raise it to about 600."
)


def fewest_calls(dim: int) -> int:
    return dim + 5


def study(method: str, arguments: dict[str, Any], goal: Goal, known: Any) -> ActiveResult:
    """`arguments` are the estimator's, with its `batch`."""
    while True:
        with contextlib.suppress(Diverged), Run(method, arguments, goal.default_budget) as run:
            arguments = arguments | {"rng": run.seed}
            part = run if method == "active_learning" else run.within("active_learning")
            return dataclasses.replace(
                _studied(part, goal, arguments["batch"], known), seed=run.seed
            )


def _studied(run: Run, goal: Goal, batch: int, known: Any) -> ActiveResult:
    if run.definition.dynamic:
        raise ValueError(
            "active learning cannot learn a first excursion, which has an input for every time "
            "step. Use estimate without expensive=True."
        )
    if known is None and run.max_evals < (fewest := fewest_calls(min(run.space.dim, MOST_LEARNT))):
        raise ValueError(f"max_evals={run.max_evals} is too few: these inputs need {fewest} calls")
    own = _Study(Calls(run, batch, known), goal)
    with quietly():
        answer = own.answer()
        result = answers.result_of(own.learner, answer)
    evidence, doubt = own.evidence, None
    if result.converged and answer.sampled is not None:
        doubt = rule.shortfall(evidence, result, answer.sampled)
    elif result.converged and answer.pool is not None:
        doubt = rule.obstacle(evidence, result.pf)
    if result.converged and not doubt and run.space.names and answer.pool is not None:
        own.lookout.idle.warn()
    result = concluded(run, result, evidence, doubt and f"{doubt} Use estimate(expensive=False).")
    if resumed := own.calls.resumed:
        note = f" It went on from {resumed:,} more runs in its checkpoint, as known ones."
        return dataclasses.replace(result, message=result.message + note)
    return result


class _Study:
    def __init__(self, calls: Calls, goal: Goal) -> None:
        self.calls, self.run, self.goal = calls, calls.run, goal
        self.learner, self.evidence = Learner(calls), Evidence(calls.run, math.inf)
        self.lookout = Lookout(self.learner, self.evidence, goal.target)
        self.holes = Holes(self.learner, goal.target)
        self._easy = _EASY + _EASY_EACH * calls.run.space.dim
        self._needs: list[tuple[int, float]] = []  # the audit foretold after so many calls

    def answer(self) -> Answer:
        if self.run.space.dim > MOST_LEARNT:
            return self._by_sampling(f"No surrogate is tried with over {MOST_LEARNT} inputs.")
        self.learner.begin()
        for attempt in range(_ATTEMPTS):
            obstacle = self._learn() or self._look_elsewhere(_LEAST_AUDIT)
            if obstacle := obstacle or self.holes.obstacle(_LEAST_AUDIT):
                return self._by_sampling(obstacle)
            if self.calls.room < 1:
                return answers.unaudited(self.learner, self.evidence, "")
            answer = self._audited(last=attempt == _ATTEMPTS - 1)
            if answer:
                self.lookout.send_deep()
            if obstacle := self._look_elsewhere(0 if answer else _LEAST_AUDIT):
                return self._by_sampling(obstacle)
            if answer and not self._overturned():
                doubt = answer.doubt or (_STINTED if self.lookout.stinted else None)
                note = answer.note + self._remarks() * answer.audited
                return answer._replace(note=note, doubt=doubt)
        return self._by_sampling("Fresh calls did not bear out the surrogate's claimed accuracy.")

    def _remarks(self) -> str:
        """What the scouts found, and what they leave open."""
        text = (
            f" {self.lookout.scouts:,} scouts found no other region, but so few can miss a load "
            f"case that is rarer than a percent or two.{self.lookout.idle.remark}"
        )
        if self.run.definition.on_error == "fail" and not np.isnan(self.calls.margins()).any():
            text += (
                " No run failed, but so few cannot rule out sporadic ones at a rate of "
                f"{_UNSEEN / len(self.calls):.1%}, which pf would leave out."
            )
        return text

    def _overturned(self) -> bool:
        """Whether hints led to failure. They are then learnt from, which needs a new audit."""
        if len(rows := self.lookout.hints.lessons):
            self.learner.take(rows)
        return len(rows) > 0

    def _learn(self) -> str | None:
        """Until more would cost more than it saves the audit. If it cannot be done, why not."""
        learner, calls, barren, searched = self.learner, self.calls, 0, -1
        while learner.emulator is not None:
            self.run.progress.note = "learning"
            size, needed = len(learner.rows), self._audit_foretold()
            self._needs.append((learner.spent, needed))
            barren = barren + 1 if learner.plan is None else 0
            if calls.room > _HANDOVER:
                if barren > _BARREN_ROUNDS:
                    return _NO_FAILURE
                if self._stalled():
                    return "The surrogate could not learn the model: it may be rough or noisy."
            spare = calls.room - self._reserve(needed)
            enough = max(_LEAST_AUDIT, _AUDIT_SHARE * learner.spent) / (
                _EARLY if size < self._easy else 1
            )
            if needed > enough and size < MOST_POINTS and spare >= 1 and not learner.exhausted:
                learner.advance(spare)
            elif learner.plan is None:
                return _NO_FAILURE
            elif searched == size:
                return None
            else:
                searched = size
                learner.search_thoroughly()
        return "Too few runs gave a value to learn from."

    def _audit_foretold(self) -> float:
        """How many calls it would take."""
        plan, widened = self.learner.plan, self.learner.widened
        if plan is None or widened is None:
            return math.inf
        return self.goal.calls_for(plan.variance(_CAUTION * max(widened, 1))) / (1 - FREE_SHARE**2)

    def _stalled(self) -> bool:
        """Whether the audit would cost more than sampling, and no longer gets cheaper."""
        sizes, needs = np.transpose(self._needs)
        size, recent = sizes[-1], needs[sizes >= sizes[-1] / 1.3].min()
        full = len(self.learner.rows) >= MOST_POINTS
        if size <= _PATIENCE + _PATIENCE_EACH * self.run.space.dim and not full:
            return False
        gaining = recent < needs[sizes <= size / 1.7].min(initial=math.inf) / 3
        return recent > self.goal.calls_for(_HANDOVER * 0.05**2) and (full or not gaining)

    def _reserve(self, needed: float) -> float:
        """The calls that learning leaves to the scouts and the audit, if there is room for them."""
        least = _LEAST_AUDIT + self.lookout.least_due + self.holes.least_due
        if self.run.max_evals + self.calls.given < least + self.run.space.dim + _LEAST_AUDIT:
            return 0
        return max(least, min(needed, self.run.max_evals / 3))

    def _look_elsewhere(self, spared: int) -> str | None:
        if self.learner.plan is None:
            return None
        self.run.progress.note = "scouting"
        for _ in range(2):  # what the first scouts show may call for more
            self.lookout.send_far(self.calls.room - spared)
            if (obstacle := self.lookout.obstacle()) or self.lookout.far_due < 1:
                break
        return obstacle

    def _audited(self, last: bool) -> Answer | None:
        """None if going on with the audit would be dear. Its calls are then learnt from."""
        learner, calls, run = self.learner, self.calls, self.run
        emulator, rng = learner.emulator, run.generator("audit", run.gate.n_evals)
        assert emulator is not None
        run.progress.note = "auditing"
        # A model that was hard to learn may have features that the surrogate's doubts do not show.
        least = max(_LEAST_AUDIT, learner.spent - self._easy)
        forecast = Forecast(
            run,
            learner.densities,
            lambda u: emulator.predict(u, run.gate.threads).z,
            SHARES if least < 2 * _LEAST_AUDIT else WARY_SHARES,
            self.goal.target,
            self.holes.share,
        )
        audit, rows, more, widened = forecast.audit, np.arange(0), float(_LEAST_AUDIT), 1.0
        while more > 0 and calls.room >= 1:
            picks = audit.draw(rng, calls.rounded(min(more, max(len(rows), _LEAST_AUDIT))))
            rows = np.append(rows, new := calls.call(audit.pool.u[picks], likely=True))
            if not last and learner.overlooks_rounding:
                learner.take(rows)
                return None
            audit.enter(picks, calls.fails(new))
            learner.widened = learner.residual_size(rows) or 1.0
            widened = _CAUTION * learner.widened
            more = forecast.calls_needed(widened) - len(rows)
            teachable = len(learner.rows) + len(rows) <= MOST_POINTS and not (
                last or learner.exhausted
            )
            if (
                more > max(_LEAST_AUDIT, least, _RETRY_SHARE * learner.spent)
                and calls.room > 3 * _LEAST_AUDIT
            ):
                if teachable:
                    learner.take(rows)
                    return None
                if min(more, calls.room) > max(_HANDOVER, self.goal.calls_for(_HANDOVER * 0.05**2)):
                    return None
            more = max(more, least - len(rows))
        if len(rows) < _LEAST_AUDIT or self.lookout.least_due or self.holes.least_due:
            return answers.unaudited(learner, self.evidence, "")
        estimate = forecast.estimate(widened)
        note = (
            f"A surrogate learnt from {len(learner.rows):,} runs. {len(rows):,} fresh ones audited "
            f"it and moved pf by {audit.factor - 1:+.1%}."
        )
        doubt = forecast.shortfall(estimate)
        return answers.by_surrogate(learner, audit, rows, estimate, note, doubt)

    def _by_sampling(self, reason: str) -> Answer:
        if self.calls.room < FEWEST_CALLS:
            return answers.unaudited(self.learner, self.evidence, reason)
        self.run.progress.note = "importance sampling"
        answer = Handover(self.learner, self.evidence, self.goal).answer()
        return answer._replace(note=f"{reason} So sampling took over. {answer.note}".strip())
