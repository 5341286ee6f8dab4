"""The curves of `estimate`: from pooled runs, or from weighted samples and a pilot run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relkit._types import Floats
from relkit.results import forms
from relkit.results.archive import saved_as
from relkit.results.curves import Tally
from relkit.results.intervals import Binomial, Estimate, LogStudent, UpperBound

_GRID = 40
# A part this large keeps its own interval. One whose samples all failed still has some doubt.
_NEARLY_ALL, _LEAST_COV = 0.995, 2e-3


def summed(parts: Sequence[tuple[float, Estimate]]) -> Estimate:
    """A sum of independent estimates, each times a factor (Welch and Satterthwaite)."""
    seen = [(factor * each.pf, each) for factor, each in parts if factor * each.pf]
    if not seen:
        return parts[0][1]
    pf = sum(value for value, _ in seen)
    if (largest := max(seen, key=lambda part: part[0]))[0] > _NEARLY_ALL * max(pf, largest[1].pf):
        return largest[1]._replace(pf=min(pf, 1.0))
    variances = np.array([(value / pf * max(each.cov, _LEAST_COV)) ** 2 for value, each in seen])
    freedoms = np.array(
        [getattr(each.interval, "dof", 1 / max(each.cov, _LEAST_COV) ** 2) for _, each in seen]
    )
    cov = math.sqrt(variances.sum())
    dof = cov**4 / (variances**2 @ (1 / freedoms)) if 0 < cov < math.inf else 2.0
    return Estimate(min(pf, 1.0), cov, LogStudent(pf, cov, max(2.0, dof)))


@saved_as(forms.POOLED_TALLY)
@dataclass(frozen=True, eq=False)
class PooledTally:
    tallies: tuple[Tally, ...]
    shares: Floats
    limit: float
    at_limit: Estimate

    def estimate(self, score: float) -> Estimate:
        if score == self.limit:
            return self.at_limit
        return summed(
            [(s, t.estimate(score)) for s, t in zip(self.shares, self.tallies, strict=True)]
        )

    def grid(self) -> Floats:
        return self.tallies[0].grid()


@saved_as(forms.WEIGHTED_TALLY)
@dataclass(frozen=True, eq=False)
class WeightedTally:
    """The samples with scores up to `high`, sorted, of so many `trials`.

    They support the curve from `low` to `high`. Below, it is only bounded. Above, the `pilot` tells
    what is added.
    """

    scores: Floats
    weights: Floats  # as multiples of pf
    trials: int
    low: float
    high: float
    limit: float
    at_limit: Estimate
    pilot: Tally

    def estimate(self, score: float) -> Estimate:
        if score < self.low:
            return Estimate(0.0, math.inf, UpperBound(self.estimate(self.low).interval, 0))
        if score > self.high:
            rough = self.pilot.estimate(score)
            added = max(0.0, 1 - self.pilot.estimate(self.high).pf / rough.pf) if rough.pf else 0.0
            total = summed([(1.0, self.estimate(self.high)), (added, rough)])
            # Near 1, only the count of a first level has a sound interval.
            return rough._replace(pf=total.pf) if rough.pf > 0.5 and added > 0.9 else total
        if score == self.limit:
            return self.at_limit
        weights = self.weights[: np.searchsorted(self.scores, score, side="right")]
        effective = weights.sum() ** 2 / (weights @ weights)
        pf = float(self.at_limit.pf * weights.sum() / self.trials)
        cov = max(math.sqrt(max(0.0, 1 / effective - 1 / self.trials)), 1 / self.trials)
        return Estimate(min(pf, 1.0), cov, LogStudent(pf, cov, max(1.0, effective - 1)))

    def grid(self) -> Floats:
        own = self.scores[(self.scores >= self.low) & np.isfinite(self.scores)]
        own = np.linspace(own[0], own[-1], _GRID) if len(own) else own
        rough = self.pilot.grid()
        return np.append(own, rough[rough > self.high])


@saved_as(forms.CUT_TALLY)
@dataclass(frozen=True, eq=False)
class CutTally:
    """From the score `end` on, a region is known that the tally lacks. It is then a lower bound."""

    tally: Tally
    end: float

    def estimate(self, score: float) -> Estimate:
        own = self.tally.estimate(score)
        return own if score < self.end else Estimate(own.pf, math.inf, Binomial(0, 0))

    def grid(self) -> Floats:
        scores = self.tally.grid()
        return scores[scores < self.end]
