"""What counts as failure."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats


class Criterion(NamedTuple):
    """A *score* is `sign` times the model's value, so that failure is always ``score <= limit``.

    Subtracting the limit instead would round small values away.
    """

    sign: float
    limit: float

    @classmethod
    def of(cls, exceeds: float | None) -> "Criterion":
        return cls(1.0, 0.0) if exceeds is None else cls(-1.0, -exceeds)

    @property
    def threshold(self) -> float:
        """The limit in the model's own units."""
        return self.sign * self.limit

    def met_by(self, values: Floats) -> NDArray[np.bool_]:
        """Which of the model's own values mean failure."""
        return self.sign * values <= self.limit
