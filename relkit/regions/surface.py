"""The limit state as a smooth function of standard normal space."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats, Indices
from relkit.errors import ModelError
from relkit.inputs.labels import in_order
from relkit.inputs.names import by_element
from relkit.problems.python_models import PythonModel
from relkit.running.run import Run

_DEFAULT_STEP = 1e-6
# For a model that turns out to be rounded. It sees through four digits of a usual margin.
_COARSE_STEP = 0.1
# The relative error in pf, from noise in the curvatures, that is good enough and that is too much.
_CLEAR_OF_NOISE, _DROWNED = 0.01, 0.1
_LONGEST_BEND = 2.5


class OutOfBudget(Exception):
    pass


class Surface:
    """The margin, which is negative in failure, with its derivatives along the `active` inputs."""

    def __init__(self, run: Run, gradient: Callable[..., Any] | None, step: float | None) -> None:
        self.run, self.space = run, run.space
        for label, law in zip(self.space.labels, self.space.laws, strict=True):
            if law.discrete:
                raise ValueError(
                    f"input {label!r} is discrete, so it has no design point; use estimate"
                )
        if not (gradient is None or callable(gradient)):
            raise TypeError(f"gradient must be a function, not {type(gradient).__name__}")
        require_memory(6 * self.space.dim**2, f"a design point search in {self.space.dim:,} inputs")
        vectorized = run.definition.model.vectorized
        self._gradient = gradient and PythonModel(gradient, self.space.names, vectorized)
        # A step is given for a model that is noisy or rounded, which calls for central differences.
        self.rough = step is not None
        self.step = _DEFAULT_STEP if step is None else _checks.positive("step", step, largest=2)
        self.active: Indices = np.arange(self.space.dim)
        self.modes: list[int] = []
        self._mix: Floats = np.empty(0)

    @property
    def has_gradient(self) -> bool:
        return self._gradient is not None

    def of_modes(self, modes: list[int], mix: Floats) -> "Surface":
        """The margins of these modes of a system, times `mix`: a vector for one, else a matrix."""
        surface = copy.copy(self)
        surface.modes, surface._mix, surface._gradient = modes, mix, None  # noqa: SLF001
        return surface

    def along(self, active: Indices) -> "Surface":
        surface = copy.copy(self)
        surface.active = active
        return surface

    def coarse(self) -> "Surface":
        surface = self.along(np.arange(self.space.dim))
        surface.rough, surface.step = True, _COARSE_STEP
        return surface

    def margins(self, u: Floats) -> Floats:
        if not self.run.affords(len(u)):
            raise OutOfBudget
        if not self.modes:
            return self.run.gate.margins(self.run.gate.scores(u))
        with np.errstate(invalid="ignore"):
            return self.run.gate.probe_modes(u)[:, self.modes] @ self._mix

    def probe(self, u: Floats) -> Floats:
        """For points that only explore: NaN just where the model fails to run."""
        if not self.run.affords(len(u)):
            raise OutOfBudget
        return self.margins(u) if self.modes else self.run.gate.probe(u)

    def margins_if_defined(self, u: Floats) -> Floats:
        """NaN throughout if the model fails, or is infinite, at any of the points."""
        try:
            values = self.margins(u)
        except ModelError as error:
            if error.x is None:
                raise
            return np.full(len(u), np.nan)
        return values if np.isfinite(values).all() else np.full(values.shape, np.nan)

    def slope(self, u: Floats, margin: float | Floats | None = None) -> Floats:
        """The gradient, from one batch of calls. NaN if it cannot be had."""
        if self._gradient is not None:
            return self._given_slope(u)
        slope = np.zeros((len(u), *self._mix.shape[1:]))
        slope[self.active] = self._differences(u, margin)
        return slope

    def _differences(self, u: Floats, margin: float | Floats | None) -> Floats:
        steps = self.step * (self.active[:, None] == np.arange(len(u)))
        if self.rough:
            ahead, behind = np.split(self.margins_if_defined(np.vstack([u + steps, u - steps])), 2)
            if not np.isnan(ahead).any():
                return (ahead - behind) / (2 * self.step)
        margin = self.margins_if_defined(u[None])[0] if margin is None else margin
        # At the edge of the model's domain, the side of the origin is the one to try.
        for sides in (np.ones(len(u)), np.where(u > 0, -1.0, 1.0), -np.ones(len(u))):
            changes = self.margins_if_defined(u + sides * steps) - margin
            if not np.isnan(changes).any():
                break
        return (changes.T / (sides[self.active] * self.step)).T

    def _given_slope(self, u: Floats) -> Floats:
        assert self._gradient is not None
        space = self.space
        given = self._gradient.unchecked(space.physical(np.ascontiguousarray(u[None]))[0])
        given = (
            in_order("gradient", given, space.labels, np.zeros(space.width))
            if hasattr(given, "iloc")
            else given
        )
        if isinstance(given, Mapping):
            given = by_element("gradient", given, space.labels)
            if unknown := set(given) - set(space.labels):
                raise ValueError(f"gradient returned {unknown.pop()!r}, which is not an input")
            given = [given.get(label, 0.0) for label in space.labels]
        parts = given if isinstance(given, list | tuple) else [given]
        physical = _checks.array("gradient", np.concatenate([np.ravel(part) for part in parts]))
        if len(physical) != space.width:
            raise ValueError(
                f"gradient must return {space.width} derivatives, one for each input, or a dict; "
                f"it returned {len(physical)}"
            )
        return space.chained(u, self.run.gate.values(physical))

    def hessian(self, u: Floats, margin: float, basis: Floats, unit: float) -> Floats:
        """The second derivatives along the rows of `basis`. NaN if they drown in noise.

        One that is as large as `unit` doubles a term of the second-order formulae.
        """
        h = max(1e-2, 3 * self.step)
        if self._gradient is not None:
            changes = [self.slope(u + h * e) - self.slope(u - h * e) for e in basis]
            matrix = np.reshape(changes, basis.shape) @ basis.T / (2 * h)
            return (matrix + matrix.T) / 2

        def bend(directions: Floats, h: float) -> Floats:
            values = self.margins_if_defined(np.vstack([u + h * directions, u - h * directions]))
            return (values[: len(directions)] + values[len(directions) :] - 2 * margin) / h**2

        diagonal = bend(basis, h)
        if self.rough:
            h, diagonal = _clear_step(lambda h: bend(basis, h), h, diagonal, unit)
            if np.isnan(diagonal).any():
                return np.diag(diagonal)
        matrix = np.diag(diagonal)
        for i in range(1, len(basis)):
            matrix[i, :i] = matrix[:i, i] = (
                bend(basis[i] + basis[:i], h) - diagonal[i] - diagonal[:i]
            ) / 2
        return matrix


def _clear_step(
    bends: Callable[[float], Floats], h: float, bent: Floats, unit: float
) -> tuple[float, Floats]:
    """Double the step until that changes little. Return the last step, and what it gives."""
    best = math.inf, h, bent * np.nan
    while best[0] > _CLEAR_OF_NOISE and (h := 2 * h) <= _LONGEST_BEND:
        change, bent = bent, bends(h)
        change = (bent - change) / unit
        # The longer step has a quarter of the noise. That of all pairs of axes adds up too.
        error = (abs(change.sum()) + np.linalg.norm(change) + len(bent) * (change @ change) / 8) / 8
        best = (error, h, bent) if error < best[0] else best
    return best[1], best[2] if best[0] < _DROWNED else bent * np.nan
