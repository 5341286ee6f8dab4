"""The coordinates that a model is learnt in. Which make it simplest is for the data to say."""

import functools

import numpy as np

from relkit._types import Floats
from relkit.inputs.space import Space

KINDS = "normal", "physical", "mixed"
# A heavy tail's farthest values would swamp all others.
_FARTHEST = 1e4
_SPREAD_AT = 3.0


class Coordinates:
    """Each input's normal variate, or its own value, about in standard deviations.

    Mixed ones take the variates of inputs that are positive by nature, as factors are.
    A discrete input always goes by its value.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._discrete = np.array([law.discrete for law in space.random_laws])
        positive = np.array([law.support == (0, np.inf) for law in space.random_laws])
        self._by_value = {
            "normal": self._discrete,
            "physical": True,
            "mixed": self._discrete | ~positive,
        }

    @functools.cached_property
    def _scaling(self) -> tuple[Floats, Floats]:
        z = np.array([-_SPREAD_AT, 0, _SPREAD_AT])
        low, middle, high = np.array([law.from_standard(z) for law in self.space.random_laws]).T
        return middle, np.where(high > low, (high - low) / (2 * _SPREAD_AT), 1.0)

    @functools.cached_property
    def distinct_kinds(self) -> tuple[str, ...]:
        """For normal inputs they are all the same."""
        u = np.full((1, self.space.dim), 2.0)
        each = [self.of(kind, u) for kind in KINDS]
        return tuple(
            kind
            for i, kind in enumerate(KINDS)
            if not any(np.allclose(each[i], earlier) for earlier in each[:i])
        )

    def of(self, kind: str, u: Floats, threads: int = 1) -> Floats:
        if kind == "normal" and not self._discrete.any():
            return self.space.correlated(u)
        x = self.space.nearly_physical(np.ascontiguousarray(u), threads)
        return self._mixed(kind, self.space.correlated(u), x)

    def of_physical(self, kind: str, x: Floats) -> Floats:
        return self._mixed(kind, self.space.latent(x), x)

    def _mixed(self, kind: str, z: Floats, x: Floats) -> Floats:
        middle, spread = self._scaling
        own = ((x[:, self.space.random] - middle) / spread).clip(-_FARTHEST, _FARTHEST)
        return np.where(self._by_value[kind], own, z)
