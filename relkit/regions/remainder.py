"""Measuring the failure that no known region explains, and that a result has few samples of.

A mode such as any k of n parts has countless regions, each negligible. Following finds a few of
them, and their audit says nothing of the rest.
"""

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats
from relkit.regions import scouts
from relkit.regions.atlas import OutOfCalls, reach
from relkit.regions.evidence import Evidence
from relkit.results.failures import Failures
from relkit.sampling.mixtures import fit_mixture
from relkit.sampling.narrowing import narrowed
from relkit.sampling.source import Source

# So many scouts must have failed unexplained.
_SEVERAL = 3
# A point lies apart if it gets at most this share of the way to the result's regions.
_APART = 0.8
# A result with this share of its pf apart from them samples there by itself.
_SPREAD_OUT = 0.25
# So many samples a level measure a probability of 1e-6 to a factor of two, in 8,000 calls.
_SIZE = 150
# So the measure must exceed what is allowed, and what the result has there, by this factor.
_MARGIN = 1.6
# But among corners it mostly falls short, and the scouts have shown that some are missing.
_MARGIN_AMONG_CORNERS = 0.5


def remainder(evidence: Evidence, failures: Failures, allowance: float) -> float:
    """What the result lacks there, if that is more than the `allowance`; else 0."""
    run, pf = evidence.run, float(failures.weights.sum())
    atlas, leads = evidence.failure, _unexplained(evidence)
    if len(leads) < _SEVERAL or not pf:
        return 0.0
    rng = run.generator("remainder", run.gate.n_evals)
    centres = fit_mixture(failures.u, failures.weights, rng, size=failures.worth).centres
    own = float(failures.weights[reach(centres, failures.u) < _APART].sum())
    if own > _SPREAD_OUT * pf or np.count_nonzero(reach(centres, leads) < _APART) < _SEVERAL:
        return 0.0

    def fails(u: Floats) -> NDArray[np.bool_]:
        found = reach(centres, u) < _APART
        if not atlas.is_cornered:  # a wide sample of one corner often lies in a known one too
            found &= atlas.reach(u) < 1
        if not run.affords(len(u)):
            raise OutOfCalls
        found[found] = evidence.as_failure(run.gate.probe(u[found])) <= 0
        return np.asarray(found)

    source = Source(run, "remainder", run.gate.n_evals)
    bound = (
        2 * _MARGIN * own + (_MARGIN_AMONG_CORNERS if atlas.is_cornered else _MARGIN) * allowance
    )
    measure = narrowed(fails, source, _SIZE, float(scouts.width_for(scouts.beta_of(pf))), bound)
    found = measure.pf and measure.pf * float(np.mean(atlas.reach(measure.u) < 1))
    if found <= bound:
        return 0.0
    evidence.countless = True
    return found - own


def _unexplained(evidence: Evidence) -> Floats:
    atlas = evidence.failure
    u = np.vstack([atlas.centres[:0], *(u[evidence.as_failure(m) <= 0] for u, m in evidence.seen)])
    return u[atlas.reach(u) < 1]
