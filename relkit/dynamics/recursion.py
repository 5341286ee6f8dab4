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
AT_REST = np.zeros(())


class Row(NamedTuple):
    target: int
    sources: list[int]
    coefficients: list[float]
    at_start: list[float]  # the coefficients at time 0
    opens_mode: bool = False


@dataclass(frozen=True, eq=False)
class DeviceIteration:
    """Finds the plastic elongations, after so many rows. The motion is a predictor until then."""

    after_rows: int
    drift: Indices
    velocity: Indices
    elastic: Indices  # the acceleration if there were no plastic elongation
    acceleration: Indices
    plastic: Indices
    predicted: Indices  # the last elongation plus half a step at its last rate
    response: Floats  # acceleration of each drift per plastic elongation
    to_drift: float
    to_velocity: float
    onset: Floats
    span: Floats
    tolerance: float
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

    def assign(self, targets: Indices, *terms: Term, at_start: Floats | None = None) -> Indices:
        """Append rows for ``targets = sum(matrix @ registers)``, to be run one after another.

        At time 0, `at_start` takes the place of the matrices set side by side.
        """
        matrix, registers = _joined(terms)
        at_start = matrix if at_start is None else np.broadcast_to(at_start, matrix.shape)
        for target, row, first in zip(targets.tolist(), matrix, at_start, strict=True):
            used = np.flatnonzero((row != 0) | (first != 0)).tolist() or [0]
            self.rows.append(Row(target, *(a[used].tolist() for a in (registers, row, first))))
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
            loads = self.outputs
            state = self._add_modes(stage) if _uncoupled(stage) else self._add_coupled(stage)
            self.outputs = self.combine((stage.c, state), (stage.d, loads))

    def _add_coupled(self, stage: DiscreteStage) -> Indices:
        n, loads = len(stage.a), self.outputs
        state, carried = self.registers(n), self.state_registers(np.zeros(n))
        self.assign(state, (np.eye(n), carried), (stage.now, loads), at_start=AT_REST)
        self.assign(carried, (stage.a, state), (stage.before, loads))
        return state

    def _add_modes(self, stage: DiscreteStage) -> Indices:
        """The same rows, mode by mode and with zeros kept, which the kernel runs in one pass."""
        state = np.empty(len(stage.a), np.intp)
        for pair in np.arange(len(state)).reshape(2, -1).T:
            j = np.abs(stage.now[pair]).sum(axis=0).argmax()
            state[pair], carried = self.registers(2), self.state_registers(np.zeros(2))
            load, (x, v) = int(self.outputs[j]), state[pair].tolist()
            for i, target, source in zip(pair, (x, v), carried.tolist(), strict=True):
                now = [1.0, stage.now[i, j]]
                self.rows.append(Row(target, [source, load], now, [1.0, 0.0], target == x))
            for i, target in zip(pair, carried.tolist(), strict=True):
                onward = [*stage.a[i, pair], stage.before[i, j]]
                self.rows.append(Row(target, [x, v, load], onward, onward))
        return state


def _uncoupled(stage: DiscreteStage) -> bool:
    """Whether states i and i + n/2 form a mode of their own, driven by one load."""
    modes, odd = divmod(len(stage.a), 2)
    if odd or np.any(stage.a[np.tile(np.eye(modes), (2, 2)) == 0]):
        return False
    driven = (stage.now != 0).reshape(2, modes, -1).any(axis=0)
    lagging = (stage.before != 0).reshape(2, modes, -1).any(axis=0)
    return bool(driven.sum(axis=1).max() <= 1 and np.all(lagging <= driven))


def _joined(terms: Sequence[Term]) -> Term:
    return np.hstack([term[0] for term in terms]), np.concatenate([term[1] for term in terms])
