"""Directions that favour the centres of a mixture."""

import math

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.sampling.mixtures import Mixture

# So many directions stay even, which bounds the weights.
_EVEN_SHARE = 0.2
# The radius is integrated on so many nodes, to so far beyond where any centre's samples lie.
_NODES, _BEYOND = 80, 8.0


class Aim:
    """The directions of the samples of `mixture`."""

    def __init__(self, towards: Mixture) -> None:
        dim = towards.centres.shape[1]
        self.mixture = Mixture(towards.centres, towards.shares).joined(
            Mixture.evenly(np.zeros((1, dim))), _EVEN_SHARE
        )
        end = np.linalg.norm(towards.centres, axis=1).max() + math.sqrt(dim) + _BEYOND
        nodes, weights = special.roots_legendre(_NODES)
        self._radii = end * (nodes + 1) / 2
        self._log_masses = special.log_softmax(
            np.log(weights) + (dim - 1) * np.log(self._radii) - self._radii**2 / 2
        )

    def log_ratio(self, directions: Floats, threads: int) -> Floats:
        """The log of their density over the even one: the mixture's ratio, averaged along a ray."""
        ratios = [self.mixture.log_ratio(r * directions, threads) for r in self._radii]
        return np.logaddexp.reduce(np.array(ratios) + self._log_masses[:, None], axis=0)
