"""A time step, written as a short program that the compiled integrator runs.

The variables are numbered *registers*; the first ones receive the loads. A *row* sets one register
to a linear combination of others. Only non-zero terms are listed, so uncoupled modes cost what
they should. A non-linear system adds one more instruction: the iteration for hysteretic devices,
or a call of the user's step function. The *state* registers carry over from step to step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.dynamics.stages import DiscreteStage

Term = tuple[Floats, Indices]


class Row(NamedTuple):
    target: int
    sources: list[int]
    coefficients: list[float]
    starts_at_rest: bool  # the row gives zero at time 0


@dataclass(frozen=True, eq=False)
class DeviceIteration:
    """Finds the plastic elongations, after so many rows. The drifts do not yet include them."""

    after_rows: int
    drift: Indices
    velocity: Indices
    plastic: Indices
    predicted: Indices  # the last elongation plus half a step at its last rate
    response: Floats  # acceleration of each drift per plastic elongation
    to_drift: float
    to_velocity: float
    onset: Floats
    span: Floats
    tolerance: Floats
    max_iterations: int


@dataclass(frozen=True, eq=False)
class UserStep:
    """Calls the user's function, after all rows."""

    step: Any
    state: Indices
    loads: Indices


class Recursion:
    """The program, built up stage by stage."""

    def __init__(self, n_loads: int, dt: float) -> None:
        self.dt = dt
        self.n_registers = 0
        self.rows: list[Row] = []
        self.state: list[int] = []
        self.initial: list[float] = []
        self.outputs = self.registers(n_loads)
        self.devices: DeviceIteration | None = None
        self.user: UserStep | None = None

    def registers(self, count: int) -> Indices:
        self.n_registers += count
        return np.arange(self.n_registers - count, self.n_registers)

    def state_registers(self, initial: Floats) -> Indices:
        registers = self.registers(len(initial))
        self.state += registers.tolist()
        self.initial += initial.tolist()
        return registers

    def assign(self, targets: Indices, *terms: Term, starts_at_rest: bool = False) -> Indices:
        """Append rows for ``targets = sum(matrix @ registers)``, to be run one after another."""
        matrix, registers = _joined(terms)
        if not np.isfinite(matrix).all():
            raise ValueError(f"the system's coefficients overflow at dt={self.dt:g}")
        for target, row in zip(targets.tolist(), matrix, strict=True):
            used = np.flatnonzero(row) if row.any() else np.zeros(1, np.intp)
            self.rows.append(
                Row(target, registers[used].tolist(), row[used].tolist(), starts_at_rest)
            )
        return targets

    def combine(self, *terms: Term) -> Indices:
        """Registers that hold ``sum(matrix @ registers)``: new ones, unless it is a selection."""
        matrix, registers = _joined(terms)
        if np.all(np.count_nonzero(matrix, axis=1) == 1) and np.all(matrix.max(axis=1) == 1):
            return registers[matrix.argmax(axis=1)]
        return self.assign(self.registers(len(matrix)), *terms)

    def add_linear(self, stages: Sequence[DiscreteStage]) -> None:
        """Pass the current outputs through a cascade of stages."""
        for stage in stages:
            n, loads = len(stage.a), self.outputs
            carried = self.state_registers(np.zeros(n))
            state = self.registers(n)
            self.assign(state, (np.eye(n), carried), (stage.now, loads), starts_at_rest=True)
            self.assign(carried, (stage.a, state), (stage.before, loads))
            self.outputs = self.combine((stage.c, state), (stage.d, loads))


def _joined(terms: Sequence[Term]) -> Term:
    return np.hstack([term[0] for term in terms]), np.concatenate([term[1] for term in terms])
