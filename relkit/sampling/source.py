"""The random numbers of an estimator that builds its own samples."""

import numpy as np

from relkit._types import Floats, Indices
from relkit.inputs.space import draw_standard
from relkit.running.run import Run


class Source:
    """The random numbers of one stage. The samples do not depend on how they are batched."""

    def __init__(self, run: Run, purpose: str, number: int = 0, *, dim: int | None = None) -> None:
        """Its points have `dim` columns, if not those of the problem."""
        self._dim = dim
        self._gate, self._key, self._drawn = run.gate, run.key(purpose, number), 0
        self._choices = run.generator(f"{purpose} choices", number)

    def normals(self, count: int) -> Floats:
        """The next standard normal points, ``(count, dim)``."""
        u, rows = np.empty((count, self._dim or self._gate.space.dim)), np.arange(count)
        if self._dim:
            draw_standard(self._key, rows + self._drawn, u, rows, 1)
        else:
            self._gate.draw(self._key, rows + self._drawn, u, rows)
        self._drawn += count
        return u

    def uniforms(self, count: int, each: int) -> Floats:
        """The next uniform variates, ``(count, each)``."""
        return self._choices.random((count, each))

    def choose(self, shares: Floats, count: int) -> Indices:
        """The next random positions in `shares`, each as likely as its share."""
        edges = np.cumsum(shares)
        return np.searchsorted(edges[:-1], self._choices.random(count) * edges[-1], side="right")
