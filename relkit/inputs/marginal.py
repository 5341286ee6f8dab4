"""What every distribution of a single input provides."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relkit import _checks
from relkit._sealing import Sealed
from relkit._types import Floats

# Phi(-38.5) is the smallest positive float.
LARGEST_Z = 38.5
GRID_STEP = 0.01
GRID: Floats = np.arange(-2000, 2001) * GRID_STEP
GRID_WEIGHTS: Floats = np.exp(-(GRID**2) / 2) * GRID_STEP / math.sqrt(2 * math.pi)


class Law(NamedTuple):
    """A distribution as the compiled transform knows it."""

    kind: str
    first: float
    second: float


class Marginal(Sealed, ABC):
    """A distribution, as an increasing function of a standard normal variate z."""

    _discrete = False

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def std(self) -> float: ...

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The smallest and the largest possible value."""

    @property
    def cov(self) -> float:
        """The coefficient of variation, ``std / abs(mean)``."""
        return self.std / abs(self.mean) if self.mean else math.inf

    def quantile(self, p: ArrayLike) -> Any:
        """The value below which the probability is `p`, such as 0.05 for a characteristic one."""
        levels = _checks.array("p", p)
        if np.any((levels <= 0) | (levels >= 1)):
            raise ValueError("p must lie strictly between 0 and 1")
        return self._from_standard(special.ndtri(levels.ravel())).reshape(levels.shape)[()]

    @property
    def _law(self) -> Law | None:
        return None

    @abstractmethod
    def _from_standard(self, z: Floats) -> Floats:
        """Finite values within the support, for any z."""

    @abstractmethod
    def _to_standard(self, x: Floats) -> Floats:
        """For x within the support. At its ends the result may be infinite."""

    @abstractmethod
    def _logpdf(self, x: Floats) -> Floats:
        """For x within the support."""

    def _standard_range(self, low: float, high: float) -> tuple[float, float]:
        """The values of z for which ``low <= x <= high``."""
        with np.errstate(all="ignore"):
            a, b = self._to_standard(np.clip([low, high], *self.support)).tolist()
        lowest, highest = self.support
        return (-math.inf if low <= lowest else a), (math.inf if high >= highest else b)

    def _steps(self) -> tuple[Floats, Floats] | None:
        """For a discrete law, the z at which it jumps and by how much."""
        return None

    def _fixed(self, parameter: str) -> str | None:
        """Why "mean" or "std" cannot be varied by reweighting samples, if it cannot."""
        return "changing it would move the support, where no sample can tell what happens"

    def _varied(self, mean: float, std: float) -> "Marginal":
        """The same family with other moments, as far as `_fixed` allows."""
        raise ValueError(self._fixed("mean"))

    @functools.cached_property
    def _on_grid(self) -> Floats:
        return self._from_standard(GRID)


def standard_from_tails(lower: Floats, upper: Floats) -> Floats:
    """z from the probabilities below and above a point, by way of the smaller."""
    return np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))
