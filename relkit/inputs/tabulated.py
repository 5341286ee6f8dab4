"""A stand-in for a distribution that cannot be saved by name."""

import numpy as np

from relkit._types import Floats
from relkit.inputs.law import GRID, Law


class TabulatedLaw(Law):
    """Quantiles on the common grid of z. A loaded result has this for a custom distribution."""

    binned = True

    def __init__(
        self, label: str, quantiles: Floats, mean: float, std: float, discrete: bool
    ) -> None:
        self.label, self.on_grid, self.discrete = label, quantiles, discrete
        self.mean, self.std, self.support = mean, std, (float(quantiles[0]), float(quantiles[-1]))

    def __repr__(self) -> str:
        return self.label

    def from_standard(self, z: Floats) -> Floats:
        return np.interp(z, GRID, self.on_grid)

    def to_standard(self, x: Floats) -> Floats:
        return np.interp(x, self.on_grid, GRID)

    def logpdf(self, x: Floats) -> Floats:
        raise ValueError(f"{self} was saved as a table of quantiles, without its density")

    def fixed(self, parameter: str) -> str | None:
        return "the distribution is not one of SciPy's named ones, and was saved only as a table"
