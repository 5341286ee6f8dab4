"""The space of a dynamic problem, whose inputs are the variates of white noise."""

import numpy as np
from numpy.typing import NDArray

from relkit._resources import require_memory
from relkit._types import Floats
from relkit.inputs.family_laws import NormalLaw
from relkit.inputs.space import Load, Space


class NoiseSpace(Space):
    """Time step by time step and load by load. `acting` is false where an envelope is zero."""

    def __init__(self, intensity: Floats, acting: NDArray[np.bool_]) -> None:
        require_memory(30 * acting.size, f"d={acting.size:,}")
        super().__init__([NormalLaw.by_moments(0.0, 1.0)] * acting.size)
        self.intensity, self.acting = intensity, acting
        self.loads = [
            Load(float(each), np.flatnonzero(acting[:, i]) * len(intensity) + i)
            for i, each in enumerate(intensity)
        ]
