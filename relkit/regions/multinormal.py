"""Normal probabilities of wedges, which lie beyond several planes at once, and of their union.

The planes' variates are drawn one after another, each beyond its bound given those before (Genz's
method), from a fixed Sobol sequence. A shift towards the likeliest point keeps the weights even.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.regions.edges import Plane
from relkit.regions.following import nearest_beyond

# Points for one wedge, and the fewest for a small part of a union. The error is a few in 1000.
_POINTS, _FEWEST_POINTS = 2**13, 2**7
_NEGLIGIBLE_SHARE = 1e-6
# A normal that leaves less than this outside the span of the earlier ones adds no direction.
_DEPENDENT = 1e-5
# Planes that several wedges share are set this far apart, so that their face counts once.
_APART, _THICKNESS = 1e-7, 1e-3


class Face(NamedTuple):
    """Part of a plane: its normal, its centre of probability, and -d pf / d beta."""

    alpha: Floats
    u: Floats
    density: float


class Wedge(NamedTuple):
    """The space where ``normals @ u >= betas``."""

    normals: Floats
    betas: Floats

    @classmethod
    def of(cls, planes: Sequence[Plane]) -> "Wedge":
        return cls(np.array([p.alpha for p in planes]), np.array([p.beta for p in planes]))

    @property
    def probability(self) -> float:
        if len(self.betas) == 1:
            return float(special.ndtr(-self.betas[0]))
        return _probability(self.normals.tobytes(), self.betas.tobytes())

    @property
    def centre(self) -> Floats | None:
        """Its centre of probability, roughly."""
        (wedge,), axes = _in_their_span([self])
        u, weights = wedge.sample(_FEWEST_POINTS)
        return weights @ u / weights.sum() @ axes if weights.any() else None

    def holds(self, u: Floats) -> np.ndarray:
        return np.all(u @ self.normals.T >= self.betas, axis=1)

    def sample(self, count: int, on: int | None = None, turn: int = 0) -> tuple[Floats, Floats]:
        """Points whose weights have its probability as their mean, or that of its face `on`.

        Like wedges need another `turn` each, or their errors would add up.
        """
        planes = [Plane(*pair) for pair in zip(self.normals, self.betas, strict=True)]
        if on is not None:
            planes.append(Plane(-self.normals[on], -self.betas[on] - _THICKNESS))
        if (nearest := nearest_beyond(planes)) is None:
            return np.zeros((count, self.normals.shape[1])), np.zeros(count)
        pulls = nearest.multipliers[: len(self.betas)].copy()
        order = np.lexsort((self.normals @ nearest.u - self.betas, -pulls))
        order = order if on is None else np.append(on, order[order != on])
        axes, lower, owners = _triangular(self.normals[order], self.normals.shape[1])
        shift = np.random.default_rng(turn).random(len(axes))
        uniforms = ((_sobol(len(axes), count) + shift) % 1).clip(1e-12, 1 - 1e-12)
        return self._draw(uniforms, axes, lower, owners, order, pulls[order], on is not None)

    def _draw(
        self,
        uniforms: Floats,
        axes: Floats,
        lower: Floats,
        owners: Floats,
        order: np.ndarray,
        pulls: Floats,
        on_first: bool,
    ) -> tuple[Floats, Floats]:
        z, logs, betas = np.zeros(uniforms.shape), np.zeros(len(uniforms)), self.betas[order]
        for i, uniform in enumerate(uniforms.T):
            own = owners == i
            if i == 0 and on_first:
                z[:, 0], own[0] = betas[0], False
                logs[:] = np.where(np.all(lower[own, 0] * betas[0] >= betas[own]), 0, -np.inf)
                continue
            bounds = (betas[own] - z @ lower[own].T) / lower[own, i]
            shift = pulls[owners > i] @ lower[owners > i, i]
            low = np.where(lower[own, i] > 0, bounds, -np.inf).max(axis=1, initial=-np.inf) - shift
            high = np.where(lower[own, i] < 0, bounds, np.inf).min(axis=1, initial=np.inf) - shift
            z[:, i], mass = _between(low, np.maximum(high, low), uniform)
            logs += mass - shift * (z[:, i] + shift / 2)
            z[:, i] += shift
        return z @ axes, np.exp(logs)


@functools.lru_cache(maxsize=4096)
def _probability(normals: bytes, betas: bytes) -> float:
    offsets = np.frombuffer(betas)
    wedge = _in_their_span([Wedge(np.frombuffer(normals).reshape(len(offsets), -1), offsets)])[0][0]
    return min(1.0, float(wedge.sample(_POINTS)[1].mean()))


def _triangular(normals: Floats, dim: int) -> tuple[Floats, Floats, Floats]:
    """Axes that begin with the normals in turn, the normals along them, and each one's last."""
    axes, owners = np.empty((0, dim)), []
    for normal in normals:
        rest = normal - (axes @ normal) @ axes
        if (size := np.linalg.norm(rest)) > _DEPENDENT:
            axes = np.vstack([axes, rest / size])
        owners.append(np.flatnonzero(np.abs(axes @ normal) > _DEPENDENT / dim)[-1])
    others = _decomposed(axes, True)[2][len(axes) :]
    axes = np.vstack([axes, others])
    return axes, normals @ axes.T, np.array(owners)


def _between(low: Floats, high: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """Normal variates between these bounds, and the log of the probability there."""
    side = np.where(low > -high, -1.0, 1.0)  # so that the tail is the lower one
    ends = special.log_ndtr(side * low), special.log_ndtr(side * high)
    small, large = np.minimum(*ends), np.maximum(*ends)
    share = -np.expm1(small - large)
    with np.errstate(divide="ignore"):
        return side * special.ndtri_exp(large + np.log1p(-uniform * share)), large + np.log(share)


@functools.lru_cache(maxsize=16)
def _sobol(dim: int, count: int) -> Floats:
    from scipy.stats import qmc

    return qmc.Sobol(dim, rng=0).random(count)


def _decomposed(matrix: Floats, full: bool) -> tuple[Floats, Floats, Floats]:
    """LAPACK's usual singular value routine may not converge where the rank is nearly deficient."""
    from scipy.linalg import svd

    return svd(matrix, full_matrices=full, lapack_driver="gesvd")


def _in_their_span(wedges: Sequence[Wedge]) -> tuple[list[Wedge], Floats]:
    """The wedges in as few coordinates as hold their normals, and those axes."""
    _, sizes, axes = _decomposed(np.vstack([w.normals for w in wedges]), False)
    axes = axes[sizes > 1e-10]
    return [Wedge(w.normals @ axes.T, w.betas + _APART * k) for k, w in enumerate(wedges)], axes


class Union:
    """Wedges with their probabilities, which may hold a correction for curvature."""

    def __init__(self, wedges: Sequence[Wedge], probabilities: Sequence[float]) -> None:
        total = sum(probabilities)
        kept = [k for k, p in enumerate(probabilities) if p > _NEGLIGIBLE_SHARE * total] or [0]
        self._given = [wedges[k] for k in kept]
        self._wedges, self._axes = _in_their_span(self._given)
        self._probabilities = [probabilities[k] for k in kept]
        shares = np.array(self._probabilities) / (total or 1)
        powers = np.log2((4 * _POINTS * shares).clip(_FEWEST_POINTS, _POINTS))
        self._counts = [2 ** int(power) for power in powers]

    def _others(self, k: int, u: Floats) -> Floats:
        """In how many other wedges each point lies."""
        held = [wedge.holds(u) for j, wedge in enumerate(self._wedges) if j != k]
        return np.sum(held, axis=0) if held else np.zeros(len(u))

    @property
    def probability(self) -> float:
        """A point that lies in several wedges counts for an equal part in each."""
        if len(self._wedges) == 1:
            return self._probabilities[0]
        total = 0.0
        for k, wedge in enumerate(self._wedges):
            u, weights = wedge.sample(self._counts[k], turn=k)
            total += self._probabilities[k] * np.average(
                1 / (1 + self._others(k, u)), weights=weights
            )
        return min(1.0, max(float(total), *self._probabilities))

    def faces(self) -> Iterator[Face]:
        """The parts of the planes that bound the union."""
        for k, (wedge, given) in enumerate(zip(self._wedges, self._given, strict=True)):
            correction = self._probabilities[k] / given.probability
            for j, (alpha, beta) in enumerate(zip(given.normals, given.betas, strict=True)):
                density = correction * math.exp(-beta * beta / 2) / math.sqrt(2 * math.pi)
                if len(self._wedges) == len(given.betas) == 1:
                    yield Face(alpha, beta * alpha, density)
                    continue
                u, weights = wedge.sample(self._counts[k], on=j, turn=k)
                if (weights := weights * (self._others(k, u) == 0)).any():
                    centre = weights @ u / weights.sum() @ self._axes
                    yield Face(alpha, centre, density * float(weights.mean()))
