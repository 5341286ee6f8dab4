"""Probability against threshold."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.results import forms
from relkit.results.archive import saved_as
from relkit.results.intervals import Binomial, Estimate


@dataclass(frozen=True, eq=False)
class Curve:
    """The failure probability as the threshold varies, in the model's own units.

    That is ``P(model <= threshold)``, or ``P(model >= threshold)`` for a problem with `exceeds`.

    Attributes
    ----------
    threshold, pf : ndarray
    low, high : ndarray
        The confidence interval at each threshold.
    """

    threshold: Floats
    pf: Floats
    low: Floats
    high: Floats


class Tally(Protocol):
    """What a run remembers of its scores."""

    def estimate(self, score: float) -> Estimate:
        """The probability of a score no higher than this one."""

    def grid(self) -> Floats:
        """Scores that cover the range explored."""


def order_statistics(scores: Floats, lowest: int, points: int = 24) -> Floats:
    """Some of `scores`, from rank `lowest` up, about evenly spaced in log probability."""
    ranks = np.geomspace(min(lowest, len(scores)), len(scores), points).round().astype(np.intp)
    return np.sort(scores)[ranks - 1]


def as_thresholds(thresholds: ArrayLike) -> Floats:
    values = np.array(_checks.array("thresholds", thresholds), ndmin=1)
    if values.ndim != 1:
        raise ValueError(f"thresholds must be one-dimensional, not of shape {values.shape}")
    return values


@saved_as(forms.SNAPSHOT)
@dataclass(frozen=True, eq=False)
class Snapshot:
    """The lowest scores, sorted, among the first `trials` independent samples."""

    trials: int
    lowest: Floats


@saved_as(forms.INDEPENDENT_TALLY)
@dataclass(frozen=True, eq=False)
class IndependentTally:
    """Snapshots of a Monte Carlo run at growing sizes, and its estimate at the limit."""

    snapshots: tuple[Snapshot, ...]
    limit: float
    at_limit: Estimate

    def estimate(self, score: float) -> Estimate:
        if score == self.limit:
            return self.at_limit
        # The largest snapshot that holds every sample up to this score. The first holds them all.
        snapshot = next(
            (s for s in reversed(self.snapshots) if score < s.lowest[-1]), self.snapshots[0]
        )
        hits = int(np.searchsorted(snapshot.lowest, score, side="right"))
        return Binomial(hits, snapshot.trials).estimate()

    def grid(self) -> Floats:
        body = [order_statistics(s.lowest, len(s.lowest) // 10 + 1) for s in self.snapshots]
        return np.concatenate([*body, order_statistics(self.snapshots[-1].lowest, 1, 72)])
