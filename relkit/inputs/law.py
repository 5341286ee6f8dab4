"""A distribution of one input, as the machinery sees it."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from relkit._types import Floats

# Phi(-38.5) is the smallest positive float.
LARGEST_Z = 38.5
GRID_STEP = 0.01
GRID: Floats = np.arange(-2000, 2001) * GRID_STEP
GRID_WEIGHTS: Floats = np.exp(-(GRID**2) / 2) * GRID_STEP / math.sqrt(2 * math.pi)


class CompiledLaw(NamedTuple):
    """A distribution as the compiled transform knows it."""

    kind: str
    first: float
    second: float
    table: Floats | None = None


class Law(ABC):
    """An increasing function of a standard normal variate z. Its methods keep an array's shape."""

    mean: float
    std: float
    support: tuple[float, float]
    discrete = False
    constant = False
    conditional = False
    # Whether it may have details so fine that no few of its quantiles would show them.
    binned = False
    # Values at which its density may jump, though its support goes on.
    breaks: tuple[float, ...] = ()
    # If known: below and above, the orders from which on its tails leave it no moments.
    powers: Floats | None = None
    # For a user's own formulae, which may read anything: some of their values.
    stamp = b""
    # With arrays for parameters it is so many laws, and gives NaN for those that are invalid.
    size: int | None = None
    labels: list[Any] | None = None  # those of the arrays

    @property
    def bounded(self) -> bool:
        """On both sides."""
        return all(map(math.isfinite, self.support))

    @property
    def compiled(self) -> CompiledLaw | None:
        """If the kernel has a formula for it."""
        return None

    @abstractmethod
    def from_standard(self, z: Floats) -> Floats:
        """Finite values within the support, for any z."""

    @abstractmethod
    def to_standard(self, x: Floats) -> Floats:
        """For x within the support. At its ends the result may be infinite."""

    @abstractmethod
    def logpdf(self, x: Floats) -> Floats:
        """For x within the support."""

    def standard_range(self, low: float, high: float) -> tuple[float, float]:
        """The values of z for which ``low <= x <= high``."""
        with np.errstate(all="ignore"):
            a, b = self.to_standard(np.clip([low, high], *self.support)).tolist()
        lowest, highest = self.support
        return (-math.inf if low <= lowest else a), (math.inf if high >= highest else b)

    def standard_up_to(self, x: Floats) -> Floats:
        """The largest z that gives at most x, for any x."""
        low, high = self.support
        with np.errstate(all="ignore"):
            z = self.to_standard(np.clip(x, max(low, -1e300), min(high, 1e300)))
        return np.where(x <= low, -np.inf, np.where(x >= high, np.inf, z))

    def renew(self) -> None:  # noqa: B027
        """Work out again what follows from its formulae, if its `stamp` has changed."""

    def element(self, i: int) -> "Law":
        """One of the laws that it stands for. The error of an invalid one tells why."""
        return self

    def steps(self) -> tuple[Floats, Floats] | None:
        """For a discrete law, the z at which it jumps and by how much."""
        return None

    def stairs(self) -> tuple[Floats, Floats] | None:
        """For a discrete law, rising values of z, and its value between each and the next."""
        return None

    def fixed(self, parameter: str) -> str | None:
        """Why "mean" or "std" cannot be varied by reweighting samples, if it cannot."""
        return "changing it would move the support, where no sample can tell what happens"

    def varied(self, mean: float, std: float) -> "Law":
        """The same family with other moments, as far as `fixed` allows."""
        raise ValueError(self.fixed("mean"))

    @functools.cached_property
    def on_grid(self) -> Floats:
        return self.from_standard(GRID)


def standard_from_tails(lower: Floats, upper: Floats) -> Floats:
    """z from the probabilities below and above a point, by way of the smaller."""
    return np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))


def log_between(a: Floats | float, b: Floats | float) -> Floats:
    """log(Phi(b) - Phi(a)) for a <= b, worked out in the tail that they lie in."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mirrored = np.add(a, b) > 0
        near = special.log_ndtr(np.where(mirrored, np.negative(a), b))
        far = special.log_ndtr(np.where(mirrored, np.negative(b), a))
        return np.where(far < near, near + np.log(-np.expm1(far - near)), -np.inf)
