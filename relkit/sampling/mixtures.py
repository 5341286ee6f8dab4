"""Mixtures of unit normal distributions in standard normal space, and fitting them to samples."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._logsums import log_affine_sums
from relkit._resources import require_memory
from relkit._types import Floats
from relkit.sampling.boxes import BoxedNormal
from relkit.sampling.ridges import RidgeNormal
from relkit.sampling.source import Source

_SIZES = 1, 2, 3, 4, 6, 8, 12, 16, 24
_MOST_POINTS = 1500
_ITERATIONS = 12
# A region's share is uncertain, and starving one costs far more than feeding it.
_EVEN_SHARE = 0.25
_FEWEST_TO_MOVE = 8
# Unit normal samples cover this much by themselves.
_LEAST_EXTENT = 1.5
_FEW_AXES = 32


@dataclass(frozen=True, eq=False)
class Mixture:
    """Its centres' laws are as wide as the inputs' own, which keeps the weights' tails light."""

    centres: Floats
    shares: Floats
    # A defensive part: so large a share comes from a wider normal law about the origin.
    wide_share: float = 0.0
    wide_scale: float = 1.0
    wide_axes: Floats | None = None  # orthonormal rows, if it is wide along those only
    # So large a share goes evenly to the regions with walls or ridges, and stays within them.
    boxed_share: float = 0.0
    boxed: Sequence[BoxedNormal | RidgeNormal] = ()

    @classmethod
    def around(cls, points: Floats) -> "Mixture":
        """For the regions with these likeliest points, each by the probability beyond it."""
        lengths = np.linalg.norm(points, axis=1)
        shares = special.softmax(special.log_ndtr(-lengths))
        # The mean of a half-space lies about 1 / beta within it.
        centres = points * (1 + 1 / (1 + lengths**2))[:, None]
        return cls(centres, (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(points))

    @classmethod
    def evenly(cls, centres: Floats) -> "Mixture":
        return cls(centres, np.full(len(centres), 1 / len(centres)))

    def defended(
        self, share: float = 0.1, distance: float | None = None, axes: Floats | None = None
    ) -> "Mixture":
        """With a wide part whose samples lie `distance` out; by default as far as the centres."""
        squared = (
            self.shares @ np.square(self.centres).sum(axis=1) if distance is None else distance**2
        )
        dim = self.centres.shape[1] if axes is None else len(axes)
        return Mixture(self.centres, self.shares, share, math.sqrt(1 + squared / dim), axes)

    def with_boxed(self, boxed: Sequence[BoxedNormal | RidgeNormal], share: float) -> "Mixture":
        return dataclasses.replace(self, boxed=boxed, boxed_share=share if boxed else 0.0)

    def span(self) -> Floats | None:
        """The axes along which the centres lie, or None if that is all of them or none."""
        axes = span(self.centres)
        return axes if 0 < len(axes) < self.centres.shape[1] else None

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """With the other's centres, which get this share."""
        centres = np.vstack([self.centres, other.centres])
        shares = np.append((1 - share) * self.shares, share * other.shares)
        return dataclasses.replace(self, centres=centres, shares=shares)

    def refined(self, u: Floats, weights: Floats, size: float, keep_shares: bool) -> "Mixture":
        """Move each centre towards the weighted points nearest to it, which are worth `size`.

        It moves only as far as they show beyond their own noise, which grows with the inputs.
        """
        parts = special.softmax(np.log(self.shares) - _distances(u, self.centres) / 2, axis=1)
        near = parts.sum(axis=0) > _FEWEST_TO_MOVE
        parts *= (weights / weights.sum())[:, None]
        shares = parts.sum(axis=0).clip(1e-100)
        sizes = (
            shares**2 / np.square(parts).sum(axis=0).clip(1e-250) * size / effective_size(weights)
        )
        moves = (parts.T @ u / shares[:, None] - self.centres) * (near & (sizes > _FEWEST_TO_MOVE))[
            :, None
        ]
        # The one direction that matters most is judged apart from the noise of all the others.
        outward = self.centres / np.linalg.norm(self.centres, axis=1, keepdims=True).clip(1e-9)
        along = np.sum(moves * outward, axis=1, keepdims=True) * outward
        centres = self.centres + along + _denoised(moves - along, sizes)
        even = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares)
        return Mixture(centres, self.shares if keep_shares else even)

    def patched(
        self, known: Floats, uncovered: NDArray[np.bool_], rng: "np.random.Generator"
    ) -> "Mixture":
        """With more centres, for those of the known failure points that are uncovered."""
        if not (count := np.count_nonzero(uncovered)):
            return self
        patch = fit_mixture(known[uncovered], np.ones(count), rng)
        return self.joined(patch, min(0.3, 0.05 * len(patch.shares) + float(count) / len(known)))

    def draw(self, source: Source, count: int) -> Floats:
        require_memory(4 * count * self.centres.shape[1], f"{count:,} samples at once")
        shares = np.append(self.wide_share, (1 - self.wide_share) * self.shares)
        boxed = np.full(len(self.boxed), self.boxed_share) / (len(self.boxed) or 1)
        u = source.normals(count)
        part = source.choose(np.append((1 - self.boxed_share) * shares, boxed), count)
        if self.wide_axes is None:
            u[part == 0] *= self.wide_scale
        else:
            along = np.einsum("ij,kj->ik", u[part == 0], self.wide_axes)
            u[part == 0] += (self.wide_scale - 1) * np.einsum("ik,kj->ij", along, self.wide_axes)
        centred = (part > 0) & (part < len(shares))
        u[centred] += self.centres[part[centred] - 1]
        for number, law in enumerate(self.boxed, len(shares)):
            u[part == number] = law.place(u[part == number])
        return u

    def log_ratio(self, u: Floats, threads: int) -> Floats:
        """The log of this density over the standard normal one."""
        ratio = self._open_log_ratio(u, threads) + math.log1p(-self.boxed_share)
        for law in self.boxed:
            share = self.boxed_share / len(self.boxed)
            ratio = np.logaddexp(ratio, law.log_ratio(u) + math.log(share))
        return ratio

    def _open_log_ratio(self, u: Floats, threads: int) -> Floats:
        offsets = np.log(self.shares) - np.square(self.centres).sum(axis=1) / 2
        ratio = log_affine_sums(u, offsets, self.centres, threads)
        if not self.wide_share:
            return ratio
        u = u if self.wide_axes is None else np.einsum("ij,kj->ik", u, self.wide_axes)
        wide = np.square(u).sum(axis=1) * (1 - self.wide_scale**-2) / 2
        wide += math.log(self.wide_share) - u.shape[1] * math.log(self.wide_scale)
        return np.logaddexp(ratio + math.log1p(-self.wide_share), wide)


def along(u: Floats, axes: Floats) -> Floats:
    """``u @ axes.T``. For a few axes, BLAS would gain nothing, and leave its threads spinning."""
    return np.einsum("ij,kj->ik", u, axes) if len(axes) <= _FEW_AXES else u @ axes.T


def span(centres: Floats) -> Floats:
    """The axes along which they lie."""
    # LAPACK's usual singular value routine may not converge where the rank is nearly deficient.
    few = len(centres) < centres.shape[1]
    squares, vectors = np.linalg.eigh(centres @ centres.T if few else centres.T @ centres)
    kept = np.flatnonzero(squares > _LEAST_EXTENT**2)[::-1]
    axes = vectors.T[kept]
    return axes @ centres / np.sqrt(squares[kept])[:, None] if few else axes


def point_for(mean: Floats) -> Floats:
    """The point that `Mixture.around` moves out to about this mean."""
    return mean * (mean @ mean) / (1 + mean @ mean)


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def tempered(log_weights: Floats, least_share: float = 0.15) -> Floats:
    """Weights that sum to 1, flattened until so large a share of the samples counts."""
    logs = log_weights - log_weights.max()
    for power in (1.0, 0.8, 0.6, 0.4, 0.2, 0.0):
        weights = np.exp(power * logs)
        if effective_size(weights) >= least_share * len(weights):
            break
    return weights / weights.sum()


def fit_mixture(
    u: Floats, weights: Floats, rng: "np.random.Generator", most: int | None = None, size: float = 0
) -> Mixture:
    """A mixture that covers every region of the weighted points, with as few centres as will do.

    `size` is how many independent points they are worth, if not as many as their weights say.
    """
    if len(u) > _MOST_POINTS:
        picks = rng.choice(len(u), _MOST_POINTS, p=weights / weights.sum())
        size = size or 1 / (1 / effective_size(weights) + 1 / _MOST_POINTS)
        u, weights = u[picks], np.ones(_MOST_POINTS)
    weights, size = weights / weights.sum(), size or effective_size(weights)
    best, best_score, misses = _refine(u, weights, u[:1]), -math.inf, 0
    centres = best[0][:0]
    for count in (count for count in _SIZES if count <= min(most or count, len(u))):
        fit = _refine(u, weights, _more_centres(u, weights, centres, count, rng))
        centres = fit[0]
        # Akaike's criterion: each coordinate of each centre costs one unit of log likelihood.
        score = size * fit[2] - centres.size
        best, best_score, misses = (
            (fit, score, 0) if score > best_score else (best, best_score, misses + 1)
        )
        if misses == 2:
            break
    centres, shares, _ = best
    even = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares)
    return Mixture(_denoised(centres, size * shares), even)


def _distances(u: Floats, centres: Floats) -> Floats:
    """Squared, less each point's own squared length."""
    return np.square(centres).sum(axis=1) - 2 * np.einsum("ij,kj->ik", u, centres)


def _more_centres(
    u: Floats, weights: Floats, centres: Floats, count: int, rng: "np.random.Generator"
) -> Floats:
    """Add points that lie far from the centres so far."""
    lengths = np.square(u).sum(axis=1)
    centres = centres if len(centres) else (weights @ u)[None]
    while len(centres) < count:
        odds = weights * (lengths + _distances(u, centres).min(axis=1)).clip(1e-12) ** 2
        centres = np.vstack([centres, u[rng.choice(len(u), p=odds / odds.sum())]])
    return centres


def _refine(u: Floats, weights: Floats, centres: Floats) -> tuple[Floats, Floats, float]:
    """Expectation-maximisation. Returns centres, shares and the mean log density ratio."""
    shares, likelihood = np.full(len(centres), 1 / len(centres)), -math.inf
    for _ in range(_ITERATIONS):
        logs = np.log(shares) - _distances(u, centres) / 2
        top = logs.max(axis=1, keepdims=True)
        parts = np.exp(np.maximum(logs - top, -100))
        totals = parts.sum(axis=1, keepdims=True)
        previous, likelihood = likelihood, float((weights * (top + np.log(totals))[:, 0]).sum())
        if likelihood - previous < 1e-3:
            break
        parts *= weights[:, None] / totals
        used = parts.sum(axis=0) > 1e-9
        shares = parts.sum(axis=0)[used]
        centres = np.einsum("ik,ij->kj", parts[:, used], u) / shares[:, None]
    return centres, shares / shares.sum(), likelihood


def _denoised(centres: Floats, sizes: Floats) -> Floats:
    """Shrink coordinates that are within their own noise, as most are when few inputs matter.

    An error e in a centre multiplies the weights' variance by exp(|e|**2).
    """
    noise = 1 / np.maximum(sizes, 1)[:, None]
    small = np.square(centres) < 2 * math.log(centres.shape[1] + 1) * noise
    power = np.sum(np.square(centres) * small, axis=1, keepdims=True)
    # James-Stein, over the small coordinates together.
    spare = (small.sum(axis=1, keepdims=True) - 2).clip(0)
    return np.where(small, (1 - spare * noise / (power + 1e-300)).clip(0), 1) * centres
