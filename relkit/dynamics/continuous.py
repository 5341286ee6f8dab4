"""A linear system under white noise in continuous time: exact, however stiff it is."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.dynamics.excitations import Forcing
from relkit.dynamics.linear import convolved
from relkit.dynamics.stages import Stage

# The response between steps is known for a step, and for so many halvings of it.
HALVINGS = 7
# Four Gauss points integrate the response over so many radians to rounding.
_SHORT, _NODES = 0.1, 4
# What matters less to every state, or is left of a pulse, is dropped.
_NEGLIGIBLE = 1e-9
_PIECE_NUMBERS = 2**18
# An envelope that is a function is integrated over so many parts of each step.
_PARTS = 32
# Between steps, Brownian motion gains so many of its deviations at their middle (Siegmund's 0.583
# deviations of a step). The schemes average neighbouring loads, which smooths away a fifth more.
_ROUGHNESS = 1.4


class Continuous:
    """`variances` is by time and output. A stage with feedthrough has none that is finite."""

    def __init__(self, stage: Stage, forcing: Forcing) -> None:
        from scipy.linalg import expm, matrix_balance

        self._a, (units, _) = matrix_balance(stage.a, permute=False, separate=True)
        self._b, self._c, self._dt = stage.b / units[:, None], stage.c * units, forcing.dt
        # The noise's density over each step.
        finer = forcing.refined(_PARTS if forcing.envelope else 1)
        power = (finer.gain[1:] ** 2 + finer.gain[:-1] ** 2) * finer.dt / 2
        self._power = power.reshape(forcing.shape[0] - 1, -1, forcing.shape[1]).mean(axis=1)
        reach = np.abs(self._a).sum(axis=1).max() * forcing.dt / _SHORT
        halvings = max(HALVINGS + 1, math.ceil(math.log2(reach or 1)))
        span, (nodes, weights) = forcing.dt / 2**halvings, special.roots_legendre(_NODES)
        pulses = expm(self._a * (span * (1 + nodes) / 2)[:, None, None]) @ self._b
        # For each load, a root of the covariance that its noise leaves in the state in a span.
        roots = list((pulses * np.sqrt(span * weights / 2)[:, None, None]).T)
        self._spans = [(expm(self._a * span), roots)]
        for _ in range(halvings):
            onward, roots = self._spans[0]
            longer = [_compressed(np.hstack([root, onward @ root])) for root in roots]
            self._spans = [(onward @ onward, longer), *self._spans[: HALVINGS + 1]]

    def _energies(self, rows: Floats, load: int) -> Floats:
        """By lag and row: the integral over each step of its squared response to a pulse."""
        return np.concatenate([np.square(x @ rows.T).sum(axis=1) for x in self._pieces(load)])[
            : len(self._power)
        ]

    def _pieces(self, load: int) -> Iterator[Floats]:
        """``(lag, rank, state)``"""
        onward, roots = self._spans[0]
        piece, steps = roots[load].T[None], len(self._power)
        while len(piece) < steps and piece.size < _PIECE_NUMBERS:
            piece, onward = np.concatenate([piece, _moved(piece, onward)]), onward @ onward
        largest = np.abs(piece).max(axis=(0, 1))
        for _ in range(0, steps, len(piece)):
            yield piece
            piece = _moved(piece, onward)
            if np.all(np.abs(piece) <= _NEGLIGIBLE * largest):
                return

    @functools.cached_property
    def variances(self) -> Floats:
        steps, loads = self._power.shape
        variances = np.zeros((steps + 1, len(self._c)))
        for load in range(loads):
            for output, energy in enumerate(self._energies(self._c, load).T):
                variances[1:, output] += convolved(energy, self._power[:, load], steps)
        return variances

    @functools.cached_property
    def _increments(self) -> Floats:
        """By halving and output: their variance over the output's own, when that is largest."""
        times, (outputs, size) = self.variances.argmax(axis=0), self._c.shape
        rows = np.vstack([self._c @ (onward - np.eye(size)) for onward, _ in self._spans])
        found = np.zeros((len(self._spans), outputs))
        for load, power in enumerate(self._power.T):
            energies = self._energies(rows, load).reshape(-1, *found.shape)
            fresh = np.array([np.square(self._c @ r[load]).sum(axis=1) for _, r in self._spans])
            for j, time in enumerate(times.tolist()):
                past = power[:time][::-1][: len(energies)]
                found[:, j] += past @ energies[: len(past), :, j] + past[:1].sum() * fresh[:, j]
        return found / self.variances.max(axis=0).clip(1e-300)

    def log_onsets(self, betas: Floats) -> Floats:
        """Of the steps beyond limits at these indices, the log of the share that come first."""
        change = self._increments[0].clip(1e-30, 2)
        return np.log(special.erf(betas * np.sqrt(change / (4 - change) / 2)))

    def log_unseen(self, betas: Floats, halvings: int) -> Floats:
        """The log of all excursions over those that steps see, if dt is halved so often.

        The middle of a step bulges with its ends, as a sine's does, and has a part of its own.
        """
        whole, half = self._increments[halvings : halvings + 2]
        bulge = (whole / 4 - half / 2).clip(0)
        own = np.sqrt((half - whole / 4 - bulge**2).clip(0))
        sweep = (betas * np.sqrt(bulge)).clip(1e-9)
        return (
            np.log(2 / math.sqrt(math.pi) * sweep / special.erf(sweep)) + _ROUGHNESS * betas * own
        )


def _moved(piece: Floats, onward: Floats) -> Floats:
    return (piece.reshape(-1, len(onward)) @ onward.T).reshape(piece.shape)


def _compressed(root: Floats) -> Floats:
    """With fewer columns and the same product with its transpose, for each state by its size."""
    from scipy.linalg import svd

    sizes = np.linalg.norm(root, axis=1, keepdims=True).clip(1e-300)
    left, values, _ = svd(root / sizes, full_matrices=False, lapack_driver="gesvd")
    kept = max(1, np.count_nonzero(values > _NEGLIGIBLE))
    return sizes * left[:, :kept] * values[:kept]
