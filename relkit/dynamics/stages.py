"""Linear systems in continuous and in discrete time. A filter or a structure is one stage.

Each matrix may have a leading axis of samples.
"""

from dataclasses import dataclass

import numpy as np

from relkit._types import Floats
from relkit.dynamics.batches import block


@dataclass(frozen=True, eq=False)
class Stage:
    """``s' = a s + b f`` and ``y = c s + d f``.

    In a second-order stage, `s` is the displacements followed by the velocities.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    second_order: bool = False

    @classmethod
    def of_motion(
        cls, stiffness: Floats, damping: Floats, load: Floats, c: Floats, d: Floats | None = None
    ) -> "Stage":
        """``x'' + damping x' + stiffness x = load f``."""
        n = stiffness.shape[-1]
        a = block([[np.zeros((n, n)), np.eye(n)], [-stiffness, -damping]])
        d = np.zeros((c.shape[-2], load.shape[-1])) if d is None else d
        return cls(a, block([[np.zeros(load.shape[-2:])], [load]]), c, d, second_order=True)

    @property
    def size(self) -> int:
        return self.a.shape[-1]

    def then(self, other: "Stage") -> "Stage":
        """This stage feeding another."""
        gap = np.zeros((self.size, other.size))
        return Stage(
            block([[self.a, gap], [other.b @ self.c, other.a]]),
            block([[self.b], [other.b @ self.d]]),
            block([[other.d @ self.c, other.c]]),
            other.d @ self.d,
        )


@dataclass(frozen=True, eq=False)
class DiscreteStage:
    """``s[t] = a s[t-1] + before f[t-1] + now f[t]`` from ``s[0] = 0``, and ``y = c s + d f``."""

    a: Floats
    before: Floats
    now: Floats
    c: Floats
    d: Floats

    @property
    def size(self) -> int:
        return self.a.shape[-1]

    @property
    def sampled(self) -> bool:
        """Whether the motion of its state differs between samples."""
        return max(self.a.ndim, self.before.ndim, self.now.ndim) > 2

    def __post_init__(self) -> None:
        if not all(np.isfinite(matrix).all() for matrix in vars(self).values()):
            raise ValueError("the system's coefficients overflow at this dt")
