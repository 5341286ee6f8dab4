"""Failure samples that give pf, its variance and its gradient at any design."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.analysis.scores import DirectScores
from relkit.design.box import Box
from relkit.design.ratios import Ratios
from relkit.results.failures import Failures


class Values(NamedTuple):
    """At each design."""

    pf: Floats
    variance: Floats  # relative: the squared c.o.v.
    samples: Floats  # the effective number of failure samples
    families: Floats  # and of independent ones


class Reweighted:
    """Samples `u` in the reference's space, whose weights there sum to its failure probability.

    The relative variance is the sum of the families' squared shares plus `offset`, but at least
    `floor`. For independent samples the offset is -1 / trials.
    """

    def __init__(
        self,
        box: Box,
        u: Floats,
        log_weights: Floats,
        families: Indices | None,
        offset: float,
        floor: float,
        threads: int,
    ) -> None:
        if u.shape != (len(log_weights), box.reference.dim) or len(u) != len(
            u if families is None else families
        ):
            raise ValueError("the samples, their weights and the inputs do not match")
        order = slice(None) if families is None else np.argsort(families, kind="stable")
        self.u, self.log_weights = u[order], log_weights[order]
        self.families = None if families is None else families[order]
        self.box, self.offset, self.floor = box, offset, floor
        self._ratios = Ratios(box, self.u, threads)

    def within(self, rows: NDArray[np.bool_]) -> "Reweighted":
        """What some of the samples add."""
        families = None if self.families is None else self.families[rows]
        threads = self._ratios.threads
        return Reweighted(self.box, self.u[rows], self.log_weights[rows], families, 0, 0, threads)

    def values(self, theta: Floats) -> Values:
        if len(self.u) == 0 or len(theta) == 0:
            none = np.zeros(len(theta))
            return Values(none, none + np.inf, none, none)
        sums = self._ratios.over_samples(theta, self.log_weights, self.families)
        variance = np.maximum(sums.family_squares + self.offset, self.floor)
        pf = np.exp(np.minimum(sums.log_total, 0))
        return Values(pf, variance, 1 / sums.squares, 1 / sums.family_squares)

    def gradient(self, theta: Floats) -> tuple[Floats, Floats]:
        """At one design: the weighted sum of the samples' scores there, and its standard error."""
        space = self.box.space_at(theta)
        weights = np.exp(self.log_weights + self._ratios.at(space))
        counting = weights > 1e-15 * weights.max(initial=0)
        if not counting.any():
            return np.zeros(len(theta)), np.full(len(theta), np.inf)
        u = self.box.reference.carried(self.u[counting], space)
        families = None if self.families is None else self.families[counting]
        samples = Failures(weights[counting], space, u, families)
        scores = DirectScores(samples)
        columns = [
            scores.moment(self.box.position_of(i), kind)
            for i, (_, kind) in enumerate(self.box.parameters)
        ]
        return samples.total(np.column_stack(columns), self.values(theta[None]).variance[0] ** 0.5)
