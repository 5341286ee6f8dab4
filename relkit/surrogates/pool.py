"""Free weighted samples, from which the points to call are picked."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.sampling.mixtures import Mixture
from relkit.sampling.source import Source


class Pool(NamedTuple):
    """The `weights` of the samples in a region sum to its probability."""

    u: Floats
    weights: Floats

    @classmethod
    def drawn(cls, densities: Sequence[Mixture], source: Source, size: int, threads: int) -> "Pool":
        """In equal parts from each density."""
        each = math.ceil(size / len(densities))
        u = np.vstack([density.draw(source, each) for density in densities])
        ratios = np.logaddexp.reduce([density.log_ratio(u, threads) for density in densities])
        return cls(u, np.exp(-np.minimum(ratios, 600)) / each)

    @classmethod
    def joined(cls, pools: Sequence["Pool"]) -> "Pool":
        weights = np.concatenate([pool.weights for pool in pools]) / len(pools)
        return cls(np.vstack([pool.u for pool in pools]), weights)

    def thinned(self, size: int) -> "Pool":
        step = max(1, len(self.u) // size)
        return Pool(np.ascontiguousarray(self.u[::step]), step * self.weights[::step])

    def total(self, values: Floats) -> tuple[float, float]:
        """The mean of a function that has these values, and its c.o.v."""
        terms = self.weights * values
        if not (total := float(terms.sum())):
            return 0.0, math.inf
        return total, float(np.std(terms / total) * math.sqrt(len(terms)))
