"""A stand-in for a distribution that cannot be saved by name."""

import numpy as np

from relkit._types import Floats
from relkit.inputs.marginal import GRID, Marginal


class Tabulated(Marginal):
    """Quantiles on the common grid of z. A loaded result has this for a custom distribution."""

    def __init__(
        self, label: str, quantiles: Floats, mean: float, std: float, discrete: bool
    ) -> None:
        self.label, self._on_grid, self._moments = label, quantiles, (mean, std)
        self._discrete = discrete

    def __repr__(self) -> str:
        return self.label

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def std(self) -> float:
        return self._moments[1]

    @property
    def support(self) -> tuple[float, float]:
        return float(self._on_grid[0]), float(self._on_grid[-1])

    def _from_standard(self, z: Floats) -> Floats:
        return np.interp(z, GRID, self._on_grid)

    def _to_standard(self, x: Floats) -> Floats:
        return np.interp(x, self._on_grid, GRID)

    def _logpdf(self, x: Floats) -> Floats:
        raise ValueError(f"{self} was saved as a table of quantiles, without its density")

    def _fixed(self, parameter: str) -> str | None:
        return "the distribution is not one of SciPy's named ones, and was saved only as a table"
