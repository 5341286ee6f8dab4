"""Confidence intervals for a probability, at any level."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from scipy import special

from relkit.results import forms
from relkit.results.archive import saved_as


class Interval(Protocol):
    def bounds(self, level: float) -> tuple[float, float]: ...


@saved_as(forms.ESTIMATE)
class Estimate(NamedTuple):
    """A probability with its coefficient of variation and its interval."""

    pf: float
    cov: float
    interval: Interval


@saved_as(forms.BINOMIAL)
@dataclass(frozen=True)
class Binomial:
    """The exact (Clopper-Pearson) interval for independent trials."""

    hits: float
    trials: float

    def bounds(self, level: float) -> tuple[float, float]:
        tail, misses = (1 - level) / 2, self.trials - self.hits
        low = special.betaincinv(self.hits, misses + 1, tail) if self.hits else 0.0
        high = special.betainccinv(self.hits + 1, misses, tail) if misses else 1.0
        return float(low), float(high)

    def estimate(self) -> Estimate:
        pf = self.hits / self.trials
        return Estimate(pf, math.sqrt((1 - pf) / self.hits) if self.hits else math.inf, self)


@saved_as(forms.LOG_STUDENT)
@dataclass(frozen=True)
class LogStudent:
    """Student's interval on log pf, for an estimate that is unbiased and about lognormal."""

    pf: float
    cov: float
    dof: float

    def bounds(self, level: float) -> tuple[float, float]:
        if math.isinf(self.cov):
            return 0.0, 1.0
        variance = math.log1p(self.cov**2)
        # The median of an unbiased lognormal estimate lies below the truth by half this variance.
        centre = math.log(self.pf) + variance / 2
        half = -float(special.stdtrit(self.dof, (1 - level) / 2)) * math.sqrt(variance)
        return math.exp(min(centre - half, 0.0)), math.exp(min(centre + half, 0.0))


@saved_as(forms.UPPER_BOUND)
@dataclass(frozen=True)
class UpperBound:
    """No hit in `trials` independent draws from a region whose probability is itself estimated."""

    region: Interval
    trials: float

    def bounds(self, level: float) -> tuple[float, float]:
        return 0.0, self.region.bounds(level)[1] * Binomial(0, self.trials).bounds(level)[1]
