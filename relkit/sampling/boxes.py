"""Limits on single inputs, and normal samples that keep within them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats, Indices

# A centre so near to a wall is held there by it, and not by what the input itself adds.
_AT_THE_WALL = 0.6


class Box(NamedTuple):
    """The space where ``low < u[axes] < high``. Each of the axes has at least one finite limit."""

    axes: Indices
    low: Floats
    high: Floats

    @property
    def windows(self) -> NDArray[np.bool_]:
        """Which of its axes are limited on both sides."""
        return np.isfinite(self.low) & np.isfinite(self.high)

    def holds(self, u: Floats) -> NDArray[np.bool_]:
        return np.all((self.low < u[..., self.axes]) & (u[..., self.axes] < self.high), axis=-1)

    def around(self, centre: Floats) -> "BoxedNormal":
        shift, own = centre.copy(), centre[self.axes]
        held = np.abs(own - np.clip(0, self.low, self.high)) < _AT_THE_WALL
        shift[self.axes] = np.where(held, 0, own)
        return BoxedNormal(self, shift)


class BoxedNormal(NamedTuple):
    """A unit normal law about `shift`, cut off at the walls of a box."""

    box: Box
    shift: Floats

    def _tails(self) -> tuple[Floats, Floats, Floats]:
        """Each axis mirrored into the lower tail: its sign, what lies below it, and its mass."""
        low, high = (limit - self.shift[self.box.axes] for limit in self.box[1:])
        signs = np.where(low + high > 0, -1.0, 1.0)
        below, above = np.sort(special.ndtr([signs * low, signs * high]), axis=0)
        return signs, below, (above - below).clip(1e-300)

    def place(self, z: Floats) -> Floats:
        """Its samples, from standard normal ones."""
        (signs, below, mass), u = self._tails(), z.copy()
        p = below + mass * special.ndtr(z[:, self.box.axes])
        u[:, self.box.axes] = signs * special.ndtri(p.clip(1e-300, 1 - 1e-16))
        return u + self.shift

    def log_ratio(self, u: Floats) -> Floats:
        """The log of this density over the standard normal one."""
        offset = self.shift @ self.shift / 2 + np.log(self._tails()[2]).sum()
        return np.where(self.box.holds(u), np.einsum("ij,j->i", u, self.shift) - offset, -np.inf)
