"""Sampling densities that serve every design of a box."""

import functools
import math

import numpy as np

from relkit._types import Floats, Indices
from relkit.design.box import Box
from relkit.design.ratios import Ratios
from relkit.inputs.space import Space
from relkit.sampling.mixtures import Mixture, effective_size, fit_mixture, tempered
from relkit.sampling.source import Source

_DEFENSIVE_SHARE = 0.05


class Anchors:
    """The equal mixture of the box's anchor designs: theta from the box, then x given theta."""

    def __init__(self, box: Box, threads: int) -> None:
        self.box, self.threads = box, threads
        self.shares = np.full(len(box.anchors), 1 / len(box.anchors))
        self._spaces = functools.cache(self._space_at)

    def _space_at(self, number: int) -> Space:
        return self.box.space_at(self.box.anchors[number])

    def place(self, u: Floats, numbers: Indices) -> Floats:
        """Standard normal points of the given anchors, carried to the reference's space."""
        placed, order = np.empty_like(u), np.argsort(numbers, kind="stable")
        present, starts = np.unique(numbers[order], return_index=True)
        for number, rows in zip(present.tolist(), np.split(order, starts[1:]), strict=False):
            placed[rows] = self._spaces(number).carried(u[rows], self.box.reference)
        return placed

    @functools.cached_property
    def medians(self) -> Floats:
        """Where each anchor's origin lies in the reference's space."""
        return self._each_at(0.0)

    @functools.cached_property
    def spreads(self) -> Floats:
        """And about how wide it is there, along each axis."""
        return np.abs(self._each_at(1.0) - self._each_at(-1.0)).clip(0.1) / 2

    def _each_at(self, value: float) -> Floats:
        count = len(self.shares)
        return self.place(np.full((count, self.box.reference.dim), value), np.arange(count))

    def log_ratio(self, u: Floats) -> Floats:
        """The log of this density over the reference's."""
        if len(u) == 0:
            return np.empty(0)
        return Ratios(self.box, u, self.threads).over_designs(self.box.anchors, np.log(self.shares))


class Density:
    """The anchors' mixture alone or, given a fitted mixture, as its defensive part."""

    def __init__(self, anchors: Anchors, mixture: Mixture | None = None) -> None:
        self.anchors, self.mixture = anchors, mixture

    def draw(self, source: Source, count: int) -> Floats:
        u, shares = source.normals(count), self.anchors.shares
        if self.mixture is None:
            return self.anchors.place(u, source.choose(shares, count))
        parts = _DEFENSIVE_SHARE * shares, (1 - _DEFENSIVE_SHARE) * self.mixture.shares
        numbers = source.choose(np.concatenate(parts), count)
        anchored = numbers < len(shares)
        u[anchored] = self.anchors.place(u[anchored], numbers[anchored])
        u[~anchored] += self.mixture.centres[numbers[~anchored] - len(shares)]
        return u

    def log_weights(self, u: Floats) -> Floats:
        anchored = self.anchors.log_ratio(u)
        if self.mixture is None:
            return -anchored
        fitted = self.mixture.log_ratio(u, self.anchors.threads) + math.log1p(-_DEFENSIVE_SHARE)
        return -np.logaddexp(anchored + math.log(_DEFENSIVE_SHARE), fitted)


class Survey:
    """What weighted samples of an event say about each anchor: its probability, and how well."""

    def __init__(
        self, anchors: Anchors, u: Floats, log_weights: Floats, families: Indices | None = None
    ) -> None:
        self.anchors, self.u, self._log_weights, self.families = anchors, u, log_weights, families
        self._ratios = Ratios(anchors.box, u, anchors.threads)
        sums = self._ratios.over_samples(anchors.box.anchors, log_weights, None)
        self.log_pfs, self.effective_samples = sums.log_total, 1 / sums.squares

    def fitted(self, rng: "np.random.Generator") -> Mixture:
        """Each anchor's samples count alike, however rare; a poorly served anchor's count more."""
        priorities = -np.log(self.effective_samples) / 2 - self.log_pfs
        pooled = self._log_weights + self._ratios.over_designs(self.anchors.box.anchors, priorities)
        weights = tempered(pooled, 0.05)
        if self.families is None:
            return fit_mixture(self.u, weights, rng)
        by_family = np.bincount(self.families, weights).astype(float)
        return fit_mixture(self.u, weights, rng, size=effective_size(by_family))
