"""The space of a dynamic problem, whose inputs are the variates of white noise."""

import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from relkit._resources import require_memory
from relkit._types import Floats, Indices
from relkit.inputs.family_laws import NormalLaw
from relkit.inputs.names import labels_for, names_for
from relkit.inputs.space import Load, Space

NOISE = "noise"


class NoiseSpace(Space):
    """Time step by time step and load by load. `acting` is false where an envelope is zero.

    `intensity` is empty where it is random.
    """

    def __init__(self, intensity: Floats, acting: NDArray[np.bool_]) -> None:
        require_memory(30 * acting.size, f"d={acting.size:,}")
        super().__init__([NormalLaw.by_moments(0.0, 1.0)] * acting.size)
        self.intensity, self.acting = intensity, acting
        self.loads = [
            Load(float(each), np.flatnonzero(acting[:, i]) * len(intensity) + i)
            for i, each in enumerate(intensity)
        ]


class JointSpace(Space):
    """Named `parameters`, and after them the `noise`, which is independent of them.

    No matrix covers both, since the noise has thousands of columns.
    """

    def __init__(self, parameters: Space, noise: NoiseSpace) -> None:
        shapes = {name: place.shape for name, place in parameters.places.items()}
        labels = [*map(str, parameters.labels), *labels_for(NOISE, (noise.dim,), None)]
        names = names_for(shapes | {NOISE: (noise.dim,)}, labels)
        super().__init__(parameters.laws + noise.laws, names)
        self.parameters, self.noise = parameters, noise
        self.random = np.append(parameters.random, parameters.width + noise.random)
        self.dim = len(self.random)

    @property
    def may_change(self) -> bool:
        return self.parameters.may_change

    def renew(self) -> None:
        self.parameters.renew()

    @functools.cached_property
    def bending(self) -> Indices:
        return self.parameters.bending

    def _through(self, change: Callable[[Floats], Floats], points: Floats) -> Floats:
        own, noise = np.split(points, [-self.noise.dim], axis=1)
        return np.hstack([change(np.ascontiguousarray(own)), noise])

    def physical(
        self,
        u: Floats,
        rows: Indices | None = None,
        threads: int = 1,
        order: Literal["C", "F"] = "C",
    ) -> Floats:
        self.require_standard(u)
        return np.asarray(
            self._through(self.parameters.physical, u if rows is None else u[rows]), order=order
        )

    def nearly_physical(self, u: Floats, threads: int = 1) -> Floats:
        return self._through(self.parameters.nearly_physical, u)

    def is_defined(self, u: Floats) -> NDArray[np.bool_] | None:
        return self.parameters.is_defined(np.ascontiguousarray(u[:, : self.parameters.dim]))

    def standard(self, x: Floats, name: str = "x") -> Floats:
        return self._through(lambda own: self.parameters.standard(own, name), x)

    def logpdf(self, x: Floats) -> Floats:
        own, noise = np.split(x, [self.parameters.width], axis=1)
        return self.parameters.logpdf(own) + self.noise.logpdf(noise)

    def importance(self, alpha: Floats, u: Floats) -> dict[Any, float]:
        own, noise = np.split(alpha, [self.parameters.dim])
        rest = float(noise @ noise / (alpha @ alpha))
        shares = self.parameters.importance(own, u[: len(own)]) if own.any() else {}
        return {name: (1 - rest) * shares.get(name, 0) for name in self.parameters.places} | {
            NOISE: rest
        }

    def describe(self, x: Floats) -> str:
        return self.parameters.describe(x[: self.parameters.width])
