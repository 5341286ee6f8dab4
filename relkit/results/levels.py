"""The levels of subset simulation, and the error bar that their genealogy gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.results import forms
from relkit.results.archive import saved_as
from relkit.results.curves import order_statistics
from relkit.results.intervals import Binomial, Estimate, LogStudent, UpperBound


@saved_as(forms.LEVEL)
@dataclass(frozen=True, eq=False)
class Level:
    """One level of subset simulation. Level 0 is plain Monte Carlo.

    Attributes
    ----------
    threshold : float
        The model value that bounds the next level; on the last level, the failure threshold.
    conditional_probability : float
        The share of this level's samples that pass `threshold`.
    probability : float
        The product of the conditional probabilities up to here.
    acceptance, spread : float or None
        The share of candidates that were accepted, and the proposal's final spread.
    correlation_factor : float
        Gamma: correlation within chains multiplies this level's variance by ``1 + gamma``.
    n_evals : int
        Model calls spent on this level.
    cost : float
        The work in whole model calls. Splitting runs only parts of trajectories.
    first_passage : (float, float, float) or None
        With splitting: the earliest, mean and latest time at which this level's seeds passed the
        threshold of the level before.
    x, values : ndarray of shapes (n, d) and (n,), or None
        With ``keep_samples=True``, the level's samples and the model's values for them.
    """

    threshold: float
    conditional_probability: float
    probability: float
    correlation_factor: float
    n_evals: int
    cost: float
    acceptance: float | None = None
    spread: float | None = None
    first_passage: tuple[float, float, float] | None = None
    x: Floats | None = field(default=None, repr=False)
    values: Floats | None = field(default=None, repr=False)


def cov_bounds(levels: Sequence[Level], n: int, seeds: int) -> tuple[float, float]:
    """The c.o.v. if the offspring of a seed were independent, or alike (Oswald 2008, 2.80)."""
    shares = [level.conditional_probability for level in levels]
    first, *later = ((1 - p) / (p * n) if p else math.inf for p in shares)
    return math.sqrt(first + sum(later)), math.sqrt(first + sum(later) * (1 + n / seeds))


class Share(NamedTuple):
    """Some of a level's samples: what share they make up, and how sure that is."""

    conditional: float
    correlation_factor: float
    variance: float  # the usual squared c.o.v., summed over this and all earlier levels
    ancestors: Indices  # each member's

    def effective_ancestors(self) -> float:
        """1 / sum(w**2), with w each level-0 sample's share of the members."""
        descendants = np.bincount(self.ancestors)
        return len(self.ancestors) ** 2 / max(1, int(descendants.dot(descendants)))


@saved_as(forms.STRATUM)
@dataclass(frozen=True, eq=False)
class Stratum:
    """The scores of one level. Sample ``i`` belongs to chain ``i % len(ancestors)``."""

    scores: Floats
    ancestors: Indices  # the level-0 sample from which each chain descends
    bound: float = math.inf
    probability: float = 1.0
    variance: float = 0.0

    def below(self, score: float) -> Share:
        return self.share((self.scores <= score).nonzero()[0])

    def share(self, members: Indices) -> Share:
        n, chains, hits = len(self.scores), len(self.ancestors), len(members)
        p, gamma = hits / n, 0.0
        chain = members % chains if chains < n else members
        if chains < n and 0 < hits < n:
            # The scatter of hits between chains equals the usual sum of autocorrelations.
            excess = np.bincount(chain, minlength=chains) - p * (n // chains)
            if n % chains:
                excess[: n % chains] -= p
            gamma = max(0.0, float(excess.dot(excess)) / (hits * (1 - p)) - 1)
        variance = self.variance + (1 - p) / hits * (1 + gamma) if hits else math.inf
        return Share(p, gamma, variance, self.ancestors[chain])

    def estimate(self, share: Share) -> Estimate:
        """The probability of the event that a share of this level stands for."""
        n = len(self.scores)
        if len(self.ancestors) == n:
            return Binomial(len(share.ancestors), n).estimate()
        if share.conditional == 0:
            everyone = self.below(math.inf)
            bound = UpperBound(self.estimate(everyone).interval, everyone.effective_ancestors())
            return Estimate(0.0, math.inf, bound)
        pf, effective = self.probability * share.conditional, share.effective_ancestors()
        # Families that descend from different level-0 samples are independent, so their scatter
        # includes the correlation between levels, which the usual variance leaves out.
        cov = math.sqrt(max(1 / effective - 1 / n, share.variance))
        return Estimate(pf, cov, LogStudent(pf, cov, max(2.0, effective - 1)))


@saved_as(forms.LEVEL_TALLY)
@dataclass(frozen=True, eq=False)
class LevelTally:
    """All levels of a run. With `stalled`, the later ones do not bound what lies beyond them."""

    strata: tuple[Stratum, ...]
    stalled: bool = False

    def estimate(self, score: float) -> Estimate:
        stratum = next((s for s in reversed(self.strata) if score < s.bound), self.strata[0])
        return self.estimate_from(stratum, stratum.below(score))

    def estimate_from(self, stratum: Stratum, share: Share) -> Estimate:
        unseen = self.stalled and share.conditional == 0
        return (self.strata[0] if unseen else stratum).estimate(share)

    def grid(self) -> Floats:
        *earlier, last = self.strata
        seeds = len(last.ancestors)
        body = [order_statistics(stratum.scores, seeds) for stratum in earlier]
        return np.concatenate([*body, order_statistics(last.scores, 10, 48)])
