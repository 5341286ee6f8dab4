"""Measuring the probability of known regions, with fresh samples."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats
from relkit.regions.atlas import Atlas, OutOfCalls
from relkit.regions.evidence import Evidence
from relkit.sampling.boxes import BoxedNormal
from relkit.sampling.mixtures import Mixture
from relkit.sampling.ridges import RidgeNormal
from relkit.sampling.source import Source

# An audit of a long run may take a tenth of its calls, up to the last figure.
BATCH, MOST_BATCHES, _LONGEST_AUDIT = 200, 6, 10_000
# In the audit's standard errors: what settles the question early, and what at the end.
_CLEAR, _LIKELY = 3.0, 1.0
# However few samples it rests on, an unbiased estimate is seldom so many times the truth.
_FAR_BEYOND = 8
# The probability of failed runs is sought to the first c.o.v., and told from the second, or where
# it is sure to be a negligible share of pf.
_GOOD_COV, _USEFUL_COV, _NEGLIGIBLE = 0.1, 0.3, 0.01

# So many of the samples for a region that has walls keep within them.
BOXED_SHARE = 0.7


class Measure(NamedTuple):
    value: float
    error: float


def exceeds(found: Measure, bound: float, final: bool) -> bool | None:
    """Whether an audit has found more than `bound`. None if more samples should decide."""
    if final:
        return found.value - _LIKELY * found.error > bound or found.value > _FAR_BEYOND * bound > 0
    return found.value > bound if abs(found.value - bound) >= _CLEAR * found.error else None


def density_around(centres: Floats, boxed: Sequence[BoxedNormal | RidgeNormal]) -> Mixture:
    """A quarter of its samples fill the space between the centres, for a round region."""
    mixture = Mixture.around(centres)
    walled = np.any([np.zeros(len(centres), bool), *(b.box.holds(centres) for b in boxed)], axis=0)
    if walled.any() and not walled.all():  # within walls there is far less than a plane would hold
        mixture = mixture.joined(Mixture.around(centres[~walled]), BOXED_SHARE)
    if len(centres) > 1:
        mixture = mixture.defended(0.25, axes=mixture.span())
    return mixture.with_boxed(boxed, BOXED_SHARE * len(boxed) / len(centres))


class Audit:
    """Importance sampling of an atlas's regions, as far as they lie `within` some part of space."""

    def __init__(
        self,
        evidence: Evidence,
        atlas: Atlas,
        density: Mixture,
        within: Callable[[Floats], NDArray[np.bool_]] = lambda u: np.ones(len(u), bool),
    ) -> None:
        self._atlas, self._density, self.within = atlas, density, within
        self._evidence, self._threads = evidence, evidence.run.gate.threads
        self._most = min(max(BATCH * MOST_BATCHES, evidence.run.gate.n_evals / 10), _LONGEST_AUDIT)
        self._source = Source(evidence.run, "audit", evidence.run.gate.n_evals)
        self.weights: Floats = np.empty(0)
        self.failures: Floats = np.empty((0, density.centres.shape[1]))

    def extend(self) -> Measure | None:
        """By one batch. None if there are no calls left for it."""
        size = BATCH if len(self.weights) else int(np.clip(self._evidence.room, BATCH / 2, BATCH))
        u = self._density.draw(self._source, size)
        rows = np.flatnonzero(self.within(u))
        try:
            rows = rows[self._atlas.margin(u[rows]) <= 0]
        except OutOfCalls:
            return None
        weights = np.zeros(size)
        weights[rows] = np.exp(-self._density.log_ratio(u[rows], self._threads))
        self.weights = np.append(self.weights, weights)
        self.failures = np.vstack([self.failures, u[weights > 0]])
        return self.measure()

    def settle(self, low: float, high: float) -> Measure | None:
        """Sample until it clearly lies below `low` or above `high`. None without any calls."""
        while len(self.weights) < self._most and (found := self.extend()):
            if exceeds(found, high, final=False) and found.value:
                break
            # One batch may well have missed a thin region, and a noisy audit tells little.
            errors = _LIKELY if found.error < _GOOD_COV * low else _CLEAR
            if len(self.weights) > BATCH and found.value + errors * found.error <= low:
                break
        return self.measure() if len(self.weights) else None

    def unseen(self, centres: Floats) -> Floats:
        """How much may lie around each of these points, if none of its samples has failed there."""
        weights = np.exp(-self._density.log_ratio(centres, self._threads))
        return _CLEAR * weights / max(len(self.weights), 1)

    def measure(self) -> Measure:
        scale = self.weights.max(initial=0.0) or 1.0  # the square of a tiny weight underflows
        error = scale * (self.weights / scale).std() / math.sqrt(len(self.weights))
        return Measure(float(self.weights.mean()), float(error))


def is_complete(atlas: Atlas, pf: float) -> bool:
    """Whether its regions are all that count, and not a mere sample of many."""
    several = len(atlas.relevant(pf)) > 1
    return atlas.scattered or not (
        several and (atlas.unsaturated or (atlas.cut_short and atlas.strangers))
    )


def error_probability(evidence: Evidence, pf: float) -> float | None:
    """How likely a failed run is that does not count as failure, in the regions that are known.

    None if it cannot be told.
    """
    atlas, gate = evidence.errors, evidence.run.gate
    centres = atlas.relevant(pf)
    if atlas.scattered:  # they have no region, so sample where they were met, and everywhere
        met = np.reshape(gate.failed_points, (-1, gate.space.dim))
        centres = np.vstack([centres, 0 * met[:1], met.mean(axis=0)]) if len(met) else centres
    if len(centres) == 0:  # any that were found are negligible
        beyond = special.ndtr(-np.linalg.norm(atlas.centres, axis=1)).sum()
        return None if atlas.cut_short or (gate.services.n_errors and not beyond) else float(beyond)
    density = density_around(centres, atlas.boxed(atlas.counting(pf)))
    audit = Audit(evidence, atlas, Mixture.evenly(centres) if atlas.scattered else density)
    while len(audit.weights) < BATCH * MOST_BATCHES and (found := audit.extend()):
        if found.error < _GOOD_COV * found.value:
            break
    if len(audit.weights) == 0:
        return None
    found, planes = audit.measure(), special.ndtr(-np.linalg.norm(centres, axis=1)).sum()
    if found.error < _USEFUL_COV * found.value:
        return found.value
    bound = found.value + _CLEAR * (found.error + planes / len(audit.weights))
    return float(bound) if bound < _NEGLIGIBLE * pf else None
