"""Thin slabs about a crest, and samples that keep near it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats, Indices

# A ridge reaches so many widths to each side, which holds 96% of its samples.
_REACH = 4.0


class Ridge(NamedTuple):
    """The space about ``normals @ (u - top) = 0``, with one of the `widths` for each row.

    Each row is 1 at its own one of the `axes`, and 0 at the earlier ones.
    """

    top: Floats
    axes: Indices
    normals: Floats
    widths: Floats

    @property
    def windows(self) -> NDArray[np.bool_]:
        """As for a box: each axis is limited on both sides."""
        return np.ones(len(self.axes), bool)

    def offsets(self, u: Floats) -> Floats:
        return np.einsum("...j,kj->...k", u - self.top, self.normals)

    def holds(self, u: Floats) -> NDArray[np.bool_]:
        return np.all(np.abs(self.offsets(u)) < _REACH * self.widths, axis=-1)

    def moved(self, u: Floats, offsets: Floats | float = 0.0) -> Floats:
        """Points that differ from these only along its axes, and have these offsets."""
        u, wanted = u.copy(), np.broadcast_to(offsets, (*u.shape[:-1], len(self.axes)))
        for row in reversed(range(len(self.axes))):
            u[..., self.axes[row]] += wanted[..., row] - self.offsets(u)[..., row]
        return u

    def around(self, centre: Floats) -> "RidgeNormal":
        return RidgeNormal(self, centre)

    @property
    def probability(self) -> float:
        """Roughly, of the part beyond the plane through its top."""
        rest = self.top - np.linalg.lstsq(self.normals, self.normals @ self.top, rcond=None)[0]
        density = np.exp((rest @ rest - self.top @ self.top) / 2)
        share = np.minimum(self.widths / np.linalg.norm(self.normals, axis=1), 1).prod()
        return float(density * share * special.ndtr(-np.linalg.norm(rest)))


class RidgeNormal(NamedTuple):
    """A unit normal law about `shift`, but for a ridge's axes.

    Its offsets are ``asinh(width * sinh(z))``: as narrow as the ridge, with tails that reach the
    far flanks of a resonance, and yet never wider than a unit normal law's.
    """

    box: Ridge
    shift: Floats

    def place(self, z: Floats) -> Floats:
        """Its samples, from standard normal ones."""
        ridge = self.box
        return ridge.moved(z + self.shift, np.arcsinh(ridge.widths * np.sinh(z[:, ridge.axes])))

    def log_ratio(self, u: Floats) -> Floats:
        """The log of this density over the standard normal one."""
        ridge, z = self.box, u - self.shift
        offsets = ridge.offsets(u).clip(-100, 100)  # beyond which sinh overflows, to no effect
        z[:, ridge.axes] = own = np.arcsinh(np.sinh(offsets) / ridge.widths)
        stretch = np.log(np.cosh(offsets) / (ridge.widths * np.cosh(own))).sum(axis=1)
        return np.asarray(stretch + (np.square(u) - np.square(z)).sum(axis=1) / 2)
