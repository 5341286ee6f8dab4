"""A Gaussian process with a linear trend, given its lengths and its noise: universal kriging."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from relkit._kernels import kriging
from relkit._resources import threads_for
from relkit._types import Floats
from relkit.results.archive import saved_as
from relkit.surrogates import forms

# A slope is expected within about so many of the process's deviations for a unit of its input.
# That is as good as no limit, and keeps inputs that never varied, or only together, solvable.
_LARGEST_SLOPE = 1e6
# Values are never taken to be more exact than this share of their size.
_ROUNDING = 1e-7
_PAIRS_AT_ONCE = 10**9


def correlations(a: Floats, b: Floats, gaussian: bool) -> tuple[Floats, Floats]:
    """Gaussian or Matérn 5/2, for points in lengths. Also -2 times the slope by the square."""
    squares = scipy.spatial.distance.cdist(a, b, "sqeuclidean")
    if gaussian:
        return (both := np.exp(np.maximum(-squares / 2, -200))), both
    r = np.minimum(np.sqrt(5 * squares), 200)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay


class Factors(NamedTuple):
    """Of the correlations K = L L', and of the trend's terms F: inv(L) F = Q R."""

    lower: Floats
    q: Floats
    r: Floats

    @classmethod
    def of(cls, matrix: Floats, nugget: float, points: Floats) -> "Factors":
        n, terms = len(points), np.column_stack([np.ones(len(points)), points])
        lower = scipy.linalg.cholesky(matrix + nugget * np.eye(n), lower=True, check_finite=False)
        whitened = scipy.linalg.solve_triangular(lower, terms, lower=True, check_finite=False)
        stacked = np.vstack([whitened, np.eye(terms.shape[1]) / _LARGEST_SLOPE])
        q, r = scipy.linalg.qr(stacked, mode="economic", check_finite=False)
        return cls(lower, q[:n], r)

    @property
    def freedom(self) -> int:
        return max(1, len(self.lower) - len(self.r))

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.abs(np.append(self.lower.diagonal(), self.r.diagonal()))).sum())

    def root(self) -> Floats:
        """Takes values to independent residuals. Its square is the precision, less the trend."""
        inverse = scipy.linalg.lapack.dtrtri(self.lower, lower=True)[0]
        return np.asarray(inverse - self.q @ (self.q.T @ inverse))


def variance_of(residuals: Floats, targets: Floats, freedom: int) -> float:
    floor = _ROUNDING**2 * float(targets @ targets) / len(targets) + 1e-300
    return float(residuals @ residuals) / freedom + floor


@saved_as(forms.PROCESS)
@dataclass(frozen=True, eq=False)
class Process:
    """It has these `targets` at these `points`. `nugget` is the noise's share of its variance.

    A squared distance counts each input in its length, and adds the steps along the `directions`.
    """

    points: Floats
    targets: Floats
    lengths: Floats
    directions: Floats  # (inputs, a few)
    nugget: float
    gaussian: bool

    def __post_init__(self) -> None:
        if self.points.shape != (len(self.targets), len(self.lengths)) or not self.points.size:
            raise ValueError("the surrogate's points, values and lengths do not match")

    @functools.cached_property
    def _scaling(self) -> Floats:
        """To where distances are plain. It is upper triangular, so that the trend's R stays so."""
        metric = np.diag(self.lengths**-2.0) + self.directions @ self.directions.T
        return np.ascontiguousarray(
            scipy.linalg.cholesky(metric[::-1, ::-1], lower=True)[::-1, ::-1]
        )

    @functools.cached_property
    def _known(self) -> Floats:
        return self.points @ self._scaling

    @functools.cached_property
    def _factors(self) -> Factors:
        matrix = correlations(self._known, self._known, self.gaussian)[0]
        return Factors.of(matrix, self.nugget, self.points)

    @functools.cached_property
    def _solved(self) -> tuple[Floats, Floats, float]:
        """The weights and the factor that the kernel takes, and the variance."""
        lower, q, r = self._factors
        r = r @ scipy.linalg.block_diag(
            np.ones(1), self._scaling
        )  # the kernel has the trend's terms scaled too
        whitened = scipy.linalg.solve_triangular(lower, self.targets, lower=True)
        residuals = whitened - q @ (q.T @ whitened)
        own = scipy.linalg.solve_triangular(lower, residuals, lower=True, trans="T")
        weights = np.append(own, scipy.linalg.solve_triangular(r, q.T @ whitened))
        factor = np.block([[lower, np.zeros(q.shape)], [(q @ r).T, r.T]])
        variance = variance_of(residuals, self.targets, self._factors.freedom)
        return weights, np.ascontiguousarray(factor), variance

    def predict(self, points: Floats, threads: int, doubt: bool = True) -> tuple[Floats, Floats]:
        """The means and standard deviations of new values. Without `doubt`, those are 0."""
        weights, factor, variance = self._solved
        scaled, out = points @ self._scaling, np.empty((len(points), 2))
        each = len(weights) * (len(self.lengths) + 10 + doubt * len(weights) // 2)
        for start in range(0, len(points), size := max(1, _PAIRS_AT_ONCE // each)):
            part = slice(start, start + size)
            team = threads_for(len(out[part]) * each / 16, threads)
            given = factor if doubt else None
            kriging.predict(
                scaled[part], self._known, weights, given, self.gaussian, out[part], team
            )
        return out[:, 0], doubt * np.sqrt(variance * (out[:, 1].clip(0) + self.nugget))

    def covariance(self, points: Floats) -> Floats:
        """Of new values at these points, in units of the process's variance."""
        scaled, n = points @ self._scaling, len(self.points)
        across = correlations(self._known, scaled, self.gaussian)[0]
        terms = np.vstack([across, np.ones(len(points)), scaled.T])
        solved = scipy.linalg.solve_triangular(self._solved[1], terms, lower=True)
        own = correlations(scaled, scaled, self.gaussian)[0] + self.nugget * np.eye(len(points))
        return np.asarray(own - solved[:n].T @ solved[:n] + solved[n:].T @ solved[n:])

    def left_out(self) -> tuple[Floats, Floats]:
        """What `predict` would give at each point, if that one were not known."""
        root = self._factors.root()
        precisions = np.square(root).sum(axis=0).clip(1e-300)
        means = self.targets - root.T @ (root @ self.targets) / precisions
        return means, np.sqrt(self._solved[2] / precisions)
