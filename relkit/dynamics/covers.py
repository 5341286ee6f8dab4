"""Densities over the random inputs of a dynamic problem, in standard normal space."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats


class Slab(NamedTuple):
    """A narrow window of one input, such as a rare class. The others are normal about `centre`."""

    axis: int
    low: float
    high: float
    centre: Floats  # within the window

    @property
    def shift(self) -> Floats:
        return np.where(np.arange(len(self.centre)) == self.axis, 0.0, self.centre)

    @property
    def log_probability(self) -> float:
        """Of the window."""
        middle, width = (self.low + self.high) / 2, self.high - self.low
        return math.log(width / math.sqrt(2 * math.pi)) - middle**2 / 2

    def holds(self, u: Floats) -> NDArray[np.bool_]:
        return (self.low < u[:, self.axis]) & (u[:, self.axis] < self.high)

    def log_ratio(self, u: Floats) -> Floats:
        ratio = np.einsum("ij,j->i", u, self.shift) - self.shift @ self.shift / 2
        return np.where(self.holds(u), ratio - self.log_probability, -np.inf)


class Cover(NamedTuple):
    """Unit normal laws. The `slabs` have `slab_share` of the whole, evenly."""

    centres: Floats
    shares: Floats
    slabs: Sequence[Slab] = ()
    slab_share: float = 0.0

    def log_ratio(self, u: Floats) -> Floats:
        """Of its density to the standard normal one."""
        offsets = (
            np.log(self.shares * (1 - self.slab_share)) - np.square(self.centres).sum(axis=1) / 2
        )
        ratio = special.logsumexp(np.einsum("ij,kj->ik", u, self.centres) + offsets, axis=1)
        for slab in self.slabs:
            ratio = np.logaddexp(
                ratio, slab.log_ratio(u) + math.log(self.slab_share / len(self.slabs))
            )
        return ratio

    def draw(self, count: int, rng: "np.random.Generator") -> Floats:
        """Within a window, evenly, which serves for trials."""
        each = np.full(len(self.slabs), self.slab_share / (len(self.slabs) or 1))
        picks = rng.choice(
            len(self.shares) + len(each), count, p=np.r_[(1 - self.slab_share) * self.shares, each]
        )
        centres = np.vstack([self.centres, *(slab.centre for slab in self.slabs)])
        u = centres[picks] + rng.standard_normal((count, centres.shape[1]))
        for number, slab in enumerate(self.slabs, len(self.shares)):
            u[picks == number, slab.axis] = rng.uniform(
                slab.low, slab.high, np.count_nonzero(picks == number)
            )
        return u
