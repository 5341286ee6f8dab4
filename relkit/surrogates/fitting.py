"""Choosing a process's lengths, its noise and the warp of its values, by restricted likelihood."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from relkit._types import Floats
from relkit.surrogates.process import Factors, Process, correlations, variance_of
from relkit.surrogates.warps import Shapes, Warp

# In standard deviations of an input. Below the first nugget, rounding would break the factors.
_LENGTHS, _NUGGETS = (0.1, 1000.0), (1e-10, 10.0)
_SKEWS, _TAILS = (-25.0, 25.0), (-30.0, 30.0)
# Priors, as standard deviations: of the log lengths about their mean, of that, and of the shape.
_AMONG_LENGTHS, _OF_LENGTHS, _OF_SHAPE = 1.5, 1.5, 4.0
_SHAPES = [(s, t) for s in (-10, -6, -3, -1.5, 0, 1.5, 3, 6, 10) for t in (-3, 0, 2, 6)]
_STEP, _ITERATIONS = 1e-6, 25
# A direction's entries are inverse lengths, with this prior. Each must earn this much likelihood.
_MOST_DIRECTIONS, _OF_DIRECTIONS, _FEE, _DIRECTION_UNIT = 6, 1.0, 1.0, 0.05
# With more inputs, no affordable number of points could resolve ripples.
_RIPPLES_UP_TO = 4


class Fit(NamedTuple):
    """`misfit` is less the log of the posterior density, up to a constant for these margins."""

    process: Process
    warp: Warp
    misfit: float


class _Setting(NamedTuple):
    logs: Floats  # of the lengths, and of the nugget
    directions: Floats
    shape: Floats  # of the warp


def _usual_length(dim: int) -> float:
    """About the distance between two samples."""
    return 3 * math.sqrt(dim)


class _Likelihood:
    def __init__(self, points: Floats, margins: Floats, gaussian: bool) -> None:
        self._points, self._margins, self._gaussian = points, margins, gaussian
        self.shapes = Shapes(margins)

    def place(self, logs: Floats, directions: Floats) -> None:
        """Take these logs of the lengths and of the nugget, and these directions."""
        self._logs, self._directions = logs, directions
        scaled = np.hstack([self._points / np.exp(logs[:-1]), self._points @ directions])
        matrix, self._slopes = correlations(scaled, scaled, self._gaussian)
        self._factors = Factors.of(matrix, math.exp(logs[-1]), self._points)
        self._root = self._factors.root()

    def _targets(self, shape: Floats) -> Floats:
        """Scaled so that the warp keeps volumes, which makes warps comparable."""
        y, logs = self.shapes.warp(*shape.tolist()).with_log_slopes(self._margins)
        return y * math.exp(-logs.sum() / len(logs))

    def of_shape(self, shape: Floats) -> float:
        y, freedom = self._targets(shape), self._factors.freedom
        variance = variance_of(self._root @ y, y, freedom)
        return freedom / 2 * math.log(variance) + float(shape @ shape) / 2 / _OF_SHAPE**2

    def best_shape(self, start: tuple[float, float] | None) -> Floats:
        """Where a warp makes the values linear, the optimum is too sharp for slopes to find."""
        bounds = np.array([_SKEWS, _TAILS])
        starts = np.array(_SHAPES + ([start] if start else []), float).clip(*bounds.T)
        first = min(starts, key=self.of_shape)
        options = {"initial_simplex": first + np.array([[0, 0], [0.4, 0], [0, 0.4]]), "maxfev": 90}
        found = scipy.optimize.minimize(  # type: ignore[call-overload]
            lambda shape: self.of_shape(shape.clip(*bounds.T)),
            first,
            method="Nelder-Mead",
            options=options | {"xatol": math.inf, "fatol": 0.05},
        )
        return np.asarray(found.x.clip(*bounds.T))

    def misfit(self, shape: Floats) -> float:
        apart, off = self._oddness()
        prior = apart @ apart + off**2 + np.square(self._directions / _OF_DIRECTIONS).sum()
        fee = _FEE * self._directions.size
        return self.of_shape(shape) + float(self._factors.log_determinant + prior) / 2 + fee

    def _oddness(self) -> tuple[Floats, float]:
        logs = self._logs[:-1]
        off = (logs.mean() - math.log(_usual_length(len(logs)))) / _OF_LENGTHS
        return (logs - logs.mean()) / _AMONG_LENGTHS, off

    def slopes(self, shape: Floats) -> tuple[Floats, float]:
        """The likelihood's: -2 times those by the metric's entries, and that by the log nugget."""
        y, root, v = self._targets(shape), self._root, self._points
        residuals = root @ y
        weights = root.T @ residuals / math.sqrt(variance_of(residuals, y, self._factors.freedom))
        pull = root.T @ root - np.outer(weights, weights)
        by_nugget = float(np.trace(pull)) * math.exp(self._logs[-1]) / 2
        pull *= self._slopes
        return v.T @ (pull.sum(axis=1)[:, None] * v - pull @ v), by_nugget

    def improved(self, start: _Setting) -> tuple[float, _Setting]:
        dim, size = len(start.directions), _DIRECTION_UNIT

        def setting(parameters: Floats) -> _Setting:
            logs, shape, rest = np.split(parameters, [dim + 1, dim + 3])
            return _Setting(logs, size * rest.reshape(dim, -1), shape)

        def with_slopes(parameters: Floats) -> tuple[float, Floats]:
            logs, directions, shape = setting(parameters)
            self.place(logs, directions)
            (by_metric, by_nugget), (apart, off) = self.slopes(shape), self._oddness()
            by_lengths = by_metric.diagonal() * np.exp(-2 * logs[:-1])
            by_lengths += apart / _AMONG_LENGTHS + off / _OF_LENGTHS / dim
            by_shape = [
                self.of_shape(shape + d) - self.of_shape(shape - d) for d in _STEP * np.eye(2)
            ]
            by_directions = directions / _OF_DIRECTIONS**2 - by_metric @ directions
            parts = (
                by_lengths,
                [by_nugget],
                np.divide(by_shape, 2 * _STEP),
                size * by_directions.ravel(),
            )
            return self.misfit(shape), np.concatenate(parts)

        bounds = [np.log(_LENGTHS)] * dim + [np.log(_NUGGETS), _SKEWS, _TAILS]
        found = scipy.optimize.minimize(  # type: ignore[call-overload]
            with_slopes,
            np.concatenate([start.logs, start.shape, start.directions.ravel() / size]),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds + [(-10 / size, 10 / size)] * start.directions.size,
            options={"maxfun": _ITERATIONS, "maxls": 6, "ftol": 1e-4},
        )
        self.place(*(best := setting(found.x))[:2])
        return self.misfit(best.shape), best

    def extended(self, setting: _Setting) -> _Setting:
        """With one more direction: that in which a shorter length would help most."""
        logs, directions, shape = setting
        self.place(logs, directions)
        # The others' lengths grow, so that the new one can take over from them.
        length = float(np.exp(logs[:-1].min()))
        new = np.linalg.eigh(self.slopes(shape)[0])[1][:, -1] / length
        longer = np.append(np.minimum(logs[:-1] + 0.3, math.log(_LENGTHS[1])), logs[-1])
        return _Setting(longer, np.column_stack([directions, new]), shape)


def fitted(points: Floats, margins: Floats, gaussian: bool, last: Fit | None, whole: bool) -> Fit:
    """Starting from the `last` fit. Unless it is `whole`, only the warp is chosen again."""
    likelihood, (n, dim) = _Likelihood(points, margins, gaussian), points.shape
    tried = []
    for logs, directions in _starts(n, dim, last and last.process, whole):
        likelihood.place(logs, directions)
        shape = likelihood.best_shape(last and likelihood.shapes.of(last.warp))
        tried.append((likelihood.misfit(shape), _Setting(logs, directions, shape)))
    best = min(tried, key=_by_misfit)
    if whole:
        best = min(best, likelihood.improved(best[1]), key=_by_misfit)
        count = best[1].directions.shape[1]
        if count < min(dim - 1, _MOST_DIRECTIONS) and n >= (count + 3) * dim:
            best = min(best, likelihood.improved(likelihood.extended(best[1])), key=_by_misfit)
    misfit, (logs, directions, shape) = best
    warp, (lengths, nugget) = likelihood.shapes.warp(*shape.tolist()), np.split(np.exp(logs), [dim])
    process = Process(points, warp(margins), lengths, directions, float(nugget[0]), gaussian)
    return Fit(process, warp, misfit)


def _by_misfit(tried: tuple[float, _Setting]) -> float:
    return tried[0]


def _starts(n: int, dim: int, last: Process | None, whole: bool) -> Iterator[tuple[Floats, Floats]]:
    """Ripples look like noise until the lengths are short, and at a tiny nugget its slope
    vanishes. So slopes alone would not lead from one view to the other."""
    if last is not None:
        for nugget in sorted({last.nugget, max(last.nugget, 1e-3 * whole)}):
            yield np.log(np.append(last.lengths, nugget)), last.directions
    if last is None or whole:
        usual = _usual_length(dim)
        for length in (usual, usual / 3, usual / 8) if dim <= _RIPPLES_UP_TO else (usual,):
            yield np.log(np.append(np.full(dim, length), 1e-5)), np.empty((dim, 0))
