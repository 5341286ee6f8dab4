"""From where a study ends to its result."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.regions.evidence import Evidence
from relkit.results.intervals import Binomial, Estimate, LogStudent
from relkit.results.result import History
from relkit.sampling.mixtures import Mixture, effective_size
from relkit.surrogates.audit import Audit
from relkit.surrogates.learning import Learner
from relkit.surrogates.pool import Pool
from relkit.surrogates.result import ActiveResult, Surrogate, TableTally
from relkit.surrogates.training import serial_algebra

_FEWEST_SAMPLES, _MOST_SAMPLES = 30, 5000
# A forecast that is wrong about this share of failure would mislead the sensitivities.
_MISLED = 0.15
# The curve spans these multiples of pf, about as far as the audit's calls spread.
_CURVE, _CURVE_SAMPLES, _CURVE_COV = np.geomspace(0.1, 10, 21), 20_000, 0.1
# A belief that nothing has tested gets at least this c.o.v., and an interval with heavy tails.
_UNAUDITED_COV, _UNAUDITED_FREEDOM = 0.1, 4
UNKNOWN = Estimate(0.0, math.inf, Binomial(0, 0))


class Answer(NamedTuple):
    estimate: Estimate
    failing: Floats
    weights: Floats
    note: str
    doubt: str | None
    audited: bool = True
    pool: Pool | None = None  # if the answer rests on the emulator
    sampled: Mixture | None = None  # if it rests on samples of this
    error_share: float | None = None


def by_surrogate(
    learner: Learner, audit: Audit, rows: Indices, estimate: Estimate, note: str, doubt: str | None
) -> Answer:
    """Its failure samples are those foretold to fail: no more than its accuracy warrants.

    If it foretold badly, they are the audit's own.
    """
    rng = learner.run.generator("failures")
    picks = rng.permutation(np.flatnonzero(rng.random(len(audit.p)) < audit.p))
    weights = audit.pool.weights[picks] / audit.forecast
    wanted = max(1 / estimate.cov**2, _FEWEST_SAMPLES)
    count = (
        int(min(len(picks) * wanted / effective_size(weights), _MOST_SAMPLES)) if len(picks) else 0
    )
    fails = audit.weights * learner.calls.fails(rows)
    share = fails @ np.isnan(learner.calls.margins(rows)) / (fails.sum() or 1.0)
    u, weights = audit.pool.u[picks[:count]], weights[:count]
    unforetold = fails @ (1 - audit.p[audit.rows]) > _MISLED * fails.sum()
    if np.count_nonzero(fails) >= _FEWEST_SAMPLES and (unforetold or audit.factor < 1 - _MISLED):
        u, weights = audit.pool.u[audit.rows[fails > 0]], fails[fails > 0]
    return Answer(estimate, u, weights, note, doubt, True, audit.pool, None, float(share))


def unaudited(learner: Learner, evidence: Evidence, obstacle: str) -> Answer:
    """With an `obstacle`, not even the surrogate's own interval holds."""
    doubt = (
        f"{obstacle} max_evals left no room for an audit, so pf and its interval are only the "
        "surrogate's own belief, and may be far off. Raise it: a smooth model takes about 150 "
        "calls, a curved one several hundred, and one with kinks or jumps some thousands."
    ).strip()
    if (plan := learner.plan) is None:
        doubt = f"{obstacle} max_evals left no room to look further, so pf is unknown. Raise it."
        return Answer(UNKNOWN, learner.calls.u[:0], np.empty(0), "", doubt.strip(), False)
    pf, cov = plan.forecast, max(learner.own_cov(), _UNAUDITED_COV)
    if obstacle:
        centres = evidence.failure.centres
        pf = max(pf, float(special.ndtr(-np.linalg.norm(centres, axis=1)).sum()))
        cov = math.inf
    estimate = Estimate(min(pf, 1.0), cov, LogStudent(pf, cov, _UNAUDITED_FREEDOM))
    return by_surrogate(learner, plan, np.arange(0), estimate, "", doubt)._replace(audited=False)


def result_of(learner: Learner, answer: Answer) -> ActiveResult:
    run, calls, gate, estimate = learner.run, learner.calls, learner.run.gate, answer.estimate
    emulator = None if answer.pool is None else learner.emulator
    rows = {n: (n, pf, cov) for n, pf, cov in [*learner.history, (gate.n_evals, *estimate[:2])]}
    n_evals, pf, cov = np.transpose(list(rows.values()))
    u, values = answer.failing, gate.values(gate.scores_at(calls.table))
    result = run.result(
        ActiveResult,
        doubt=answer.doubt and f"{answer.doubt} {answer.note}".strip(),
        note=answer.note,
        estimate=estimate,
        failure_samples=run.failures(
            u, np.arange(len(u)), estimate.pf, weights=answer.weights, kept=0.0
        ),
        tally=_curve(learner, answer),
        history=History(n_evals.astype(np.intp), pf, cov),
        audited=answer.audited,
        surrogate=emulator and Surrogate(emulator, *run.definition.criterion),
        failed=calls.fails(),
        x=run.space.nearly_physical(calls.u),
        values=values[:, 0] if values.shape[1] == 1 else values,
    )
    if answer.error_share is None:
        return result
    return dataclasses.replace(result, error_share=answer.error_share)


def _curve(learner: Learner, answer: Answer) -> TableTally:
    gate, estimate, emulator = learner.run.gate, answer.estimate, learner.emulator
    limit = gate.scores_at(0.0)
    rows = [(limit, estimate.pf, estimate.cov)]
    # A failed run that counts as failure does so at every threshold, unknown to the emulator.
    crashes = np.any(np.isnan(learner.calls.margins()) & learner.calls.fails())
    if answer.pool is not None and emulator is not None and estimate.cov < 1 and not crashes:
        pool, shift = answer.pool.thinned(_CURVE_SAMPLES), max(learner.widened or 1.0, 1.0)
        with serial_algebra():
            x = learner.run.space.nearly_physical(pool.u, gate.threads)
            middle, low, high = emulator.margins(x, gate.threads, [0.0, -shift, shift])
        order = np.argsort(middle, kind="stable")
        places = np.searchsorted(np.cumsum(pool.weights[order]), _CURVE * estimate.pf)
        for margin in np.unique(middle[order[places[places < len(order)]]]).tolist():
            (pf, cov), more, less = (pool.total(1.0 * (m <= margin)) for m in (middle, low, high))
            in_order = (pf > estimate.pf) == (margin > 0)
            if less[0] and pf < 0.5 and in_order and cov < _CURVE_COV:
                spread = math.log(more[0] / less[0]) / 2
                rows.append((gate.scores_at(margin), pf, math.hypot(cov, spread, estimate.cov)))
    scores, pfs, covs = np.transpose(sorted(rows))
    return TableTally(scores, pfs, covs, limit, estimate)
