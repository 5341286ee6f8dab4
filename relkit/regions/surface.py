"""The limit state as a smooth function of standard normal space."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats
from relkit.errors import ModelError
from relkit.problems.python_models import PythonModel
from relkit.running.run import Run

_DEFAULT_STEP = 1e-6


class OutOfBudget(Exception):
    pass


class Surface:
    """The margin, which is negative in failure, with its derivatives."""

    def __init__(self, run: Run, gradient: Callable[..., Any] | None, step: float | None) -> None:
        self.run, self.space = run, run.space
        for label, law in zip(self.space.labels, self.space.laws, strict=True):
            if law.discrete:
                raise ValueError(
                    f"input {label!r} is discrete, so it has no design point; use subset_simulation"
                )
        if not (gradient is None or callable(gradient)):
            raise TypeError(f"gradient must be a function, not {type(gradient).__name__}")
        require_memory(6 * self.space.dim**2, f"a design point search in {self.space.dim:,} inputs")
        vectorized = run.definition.model.vectorized
        self._gradient = gradient and PythonModel(gradient, self.space.names, vectorized)
        # A step is given for a model that is noisy or rounded, which calls for central differences.
        self._central = step is not None
        self.step = _DEFAULT_STEP if step is None else _checks.positive("step", step, largest=2)

    def margins(self, u: Floats) -> Floats:
        if not self.run.affords(len(u)):
            raise OutOfBudget
        return self.run.gate.margins(self.run.gate.scores(u))

    def margins_if_defined(self, u: Floats) -> Floats:
        """NaN throughout if the model fails, or is infinite, at any of the points."""
        try:
            values = self.margins(u)
        except ModelError as error:
            if error.x is None:
                raise
            return np.full(len(u), np.nan)
        return values if np.isfinite(values).all() else np.full(len(u), np.nan)

    def slope(self, u: Floats, margin: float | None = None) -> Floats:
        """The gradient, from one batch of calls. NaN if it cannot be had."""
        if self._gradient is not None:
            return self._given_slope(u)
        steps = self.step * np.eye(len(u))
        if self._central:
            ahead, behind = np.split(self.margins_if_defined(np.vstack([u + steps, u - steps])), 2)
            if not np.isnan(ahead[0]):
                return (ahead - behind) / (2 * self.step)
        margin = self.margins_if_defined(u[None])[0] if margin is None else margin
        # At the edge of the model's domain, the side of the origin is the one to try.
        for sides in (np.ones(len(u)), np.where(u > 0, -1.0, 1.0), -np.ones(len(u))):
            slope = (self.margins_if_defined(u + sides * steps) - margin) / (sides * self.step)
            if not np.isnan(slope[0]):
                break
        return slope

    def _given_slope(self, u: Floats) -> Floats:
        assert self._gradient is not None
        space = self.space
        given = self._gradient.unchecked(space.physical(np.ascontiguousarray(u[None]))[0])
        if isinstance(given, Mapping):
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
        z, offsets = space.correlated(u[None])[0], np.array([-1e-5, 1e-5])
        stretch = [
            np.diff(law.from_standard(z[i] + offsets))[0] / 2e-5
            for i, law in enumerate(space.random_laws)
        ]
        slope = self.run.gate.values(physical[space.random]) * stretch
        return slope if space.factor is None else slope @ space.factor

    def hessian(self, u: Floats, margin: float, basis: Floats) -> Floats:
        """The second derivatives along the rows of `basis`."""
        h = max(1e-2, 3 * self.step)
        if self._gradient is not None:
            changes = [self.slope(u + h * e) - self.slope(u - h * e) for e in basis]
            matrix = np.reshape(changes, basis.shape) @ basis.T / (2 * h)
            return (matrix + matrix.T) / 2

        def bend(directions: Floats) -> Floats:
            values = self.margins_if_defined(np.vstack([u + h * directions, u - h * directions]))
            return (values[: len(directions)] + values[len(directions) :] - 2 * margin) / h**2

        diagonal = bend(basis)
        matrix = np.diag(diagonal)
        for i in range(1, len(basis)):
            matrix[i, :i] = matrix[:i, i] = (
                bend(basis[i] + basis[:i]) - diagonal[i] - diagonal[:i]
            ) / 2
        return matrix
