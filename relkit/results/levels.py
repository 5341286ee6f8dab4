"""The levels of subset simulation, and the error bar that their genealogy gives."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.results.curves import order_statistics
from relkit.results.intervals import Binomial, Estimate, LogStudent, UpperBound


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
    x, values : ndarray of shapes (n, d) and (n,), or None
        With ``keep_samples=True``, the level's samples and the model's values for them.
    """

    threshold: float
    conditional_probability: float
    probability: float
    correlation_factor: float
    n_evals: int
    acceptance: float | None = None
    spread: float | None = None
    x: Floats | None = field(default=None, repr=False)
    values: Floats | None = field(default=None, repr=False)


class Share(NamedTuple):
    """What share of a level some of its samples make up, and how sure that is."""

    conditional: float
    correlation_factor: float
    variance: float  # the usual squared c.o.v., summed over this and all earlier levels


@dataclass(frozen=True, eq=False)
class Stratum:
    """The scores of one level. Sample ``i`` belongs to chain ``i % len(ancestors)``."""

    scores: Floats
    ancestors: Indices  # the level-0 sample from which each chain descends
    bound: float = math.inf
    probability: float = 1.0
    variance: float = 0.0

    def share(self, members: Indices) -> Share:
        n, chains, hits = len(self.scores), len(self.ancestors), len(members)
        p = hits / n
        if hits in (0, n):
            return Share(p, 0.0, self.variance if hits else math.inf)
        # The scatter of hits between chains equals the usual sum over lags of autocorrelations.
        excess = np.bincount(members % chains, minlength=chains) - p * (n // chains)
        excess[: n % chains] -= p
        gamma = max(0.0, float(excess.dot(excess)) / (hits * (1 - p)) - 1) if chains < n else 0.0
        return Share(p, gamma, self.variance + (1 - p) / hits * (1 + gamma))

    def ancestors_of(self, members: Indices) -> Indices:
        return self.ancestors[members % len(self.ancestors)]

    def effective_ancestors(self, members: Indices) -> float:
        """1 / sum(w**2), with w each level-0 sample's share of the members."""
        descendants = np.bincount(self.ancestors_of(members))
        return len(members) ** 2 / int(descendants.dot(descendants)) if len(members) else 0.0

    def estimate(self, members: Indices) -> Estimate:
        """The probability of the event that the members stand for."""
        n = len(self.scores)
        if len(self.ancestors) == n:
            return Binomial(len(members), n).estimate()
        if len(members) == 0:
            everyone = np.arange(n)
            region = self.estimate(everyone).interval
            return Estimate(0.0, math.inf, UpperBound(region, self.effective_ancestors(everyone)))
        share, effective = self.share(members), self.effective_ancestors(members)
        pf = self.probability * share.conditional
        # Families that descend from different level-0 samples are independent, so their scatter
        # includes the correlation between levels, which the usual variance leaves out.
        cov = math.sqrt(max(1 / effective - 1 / n, share.variance))
        return Estimate(pf, cov, LogStudent(pf, cov, max(2.0, effective - 1)))


@dataclass(frozen=True, eq=False)
class LevelTally:
    """All levels of a run. With `stalled`, the later ones do not bound what lies beyond them."""

    strata: tuple[Stratum, ...]
    stalled: bool = False

    def estimate(self, score: float) -> Estimate:
        stratum = next((s for s in reversed(self.strata) if score < s.bound), self.strata[0])
        members = np.flatnonzero(stratum.scores <= score)
        return (self.strata[0] if self.stalled and not len(members) else stratum).estimate(members)

    def grid(self) -> Floats:
        *earlier, last = self.strata
        seeds = len(last.ancestors)
        body = [order_statistics(stratum.scores, seeds) for stratum in earlier]
        return np.concatenate([*body, order_statistics(last.scores, 10, 48)])
