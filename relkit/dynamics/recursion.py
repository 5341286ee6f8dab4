"""A time step, written as a short program that the compiled integrator runs.

The variables are numbered *registers*; the first ones receive the loads. A *row* sets one register
to a linear combination of others. Only non-zero terms are listed, so uncoupled modes cost what
they should. A non-linear system adds one more instruction: the iteration of a building's storeys,
or a call of the user's step function. The *state* registers carry over from step to step.

Numbers that may differ between samples lie in a table, with a row for each sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.dynamics.batches import block, diagonal, somewhere, stacked
from relkit.dynamics.stages import DiscreteStage

Term = tuple[Floats, Indices]
AT_REST = np.zeros(())
_MODE_AT_START = np.array([1.0, 0, 1, 0, 1, 1, 1, 1, 1, 1])


class Row(NamedTuple):
    target: int
    sources: list[int]
    coefficients: list[float]
    at_start: list[float]  # the coefficients at time 0
    opens_mode: bool = False
    own: int = -1  # the column of the table from which its coefficients really come


class Devices(NamedTuple):
    """These three are the structs of the kernel. A `law` is a column of the table."""

    plastic: Indices
    predicted: Indices  # the last elongation plus half a step at its last rate
    law: int


class Frames(NamedTuple):
    plastic: Indices
    memory: Indices
    work: Indices
    law: int
    exponent: int


class Dampers(NamedTuple):
    storeys: Indices
    force: Indices
    speed: Indices
    work: Indices
    law: int
    mobility: int
    tolerance: float


@dataclass(frozen=True, eq=False)
class StoreyIteration:
    """Finds the `unknown` plastic elongations and forces. The motion is a predictor until then."""

    drift: Indices
    velocity: Indices
    elastic: Indices  # the acceleration if all unknowns were zero
    acceleration: Indices
    corrected: Indices  # the drifts, once the iteration is done
    unknown: Indices
    response: Floats | int  # acceleration of each drift per unknown, or its column of the table
    to_drift: float
    to_velocity: float
    tolerance: int  # a column of the table
    max_iterations: int
    devices: Devices | None
    frames: Frames | None
    dampers: Dampers | None


@dataclass(frozen=True, eq=False)
class UserStep:
    """Calls the user's function."""

    step: Any
    state: Indices
    loads: Indices


class Recursion:
    """The program, built up stage by stage."""

    def __init__(self, n_loads: int, dt: float, scale: Floats | None = None) -> None:
        """The loads are multiplied by `scale` ``(samples, loads)``."""
        self.dt = dt
        self.n_registers = 0
        self.rows: list[Row] = []
        self.state: list[int] = []
        self.initial: list[Any] = []  # numbers, or arrays of samples
        self.outputs = self.registers(n_loads)
        self.storeys: StoreyIteration | None = None
        self.user: UserStep | None = None
        self.own_at_start: list[float] = []  # what multiplies each column of the table at time 0
        self._columns: list[Floats] = []
        self._split: int | None = None
        if scale is not None:
            self.outputs = self.combine((diagonal(scale), self.outputs))

    @property
    def is_linear(self) -> bool:
        return self._split is None

    @property
    def split(self) -> int:
        """How many rows come before the non-linear instruction."""
        return len(self.rows) if self._split is None else self._split

    def interpose(self, instruction: StoreyIteration | UserStep) -> None:
        self._split = len(self.rows)
        if isinstance(instruction, UserStep):
            self.user = instruction
        else:
            self.storeys = instruction

    def tabulate(self, values: Floats, at_start: Floats | None = None) -> int:
        """Append columns ``(..., k)`` to the table, and return the number of the first."""
        first, count = len(self.own_at_start), values.shape[-1]
        self._columns.append(values[..., None, :])
        self.own_at_start += [1.0] * count if at_start is None else at_start.tolist()
        return first

    def table(self) -> Floats:
        """With one row only, if the samples do not differ."""
        table = block([self._columns or [np.empty((1, 0))]])
        return table[:, 0] if table.ndim > 2 else table

    def registers(self, count: int) -> Indices:
        self.n_registers += count
        return np.arange(self.n_registers - count, self.n_registers)

    def state_registers(self, initial: Floats) -> Indices:
        return self.carry(self.registers(initial.shape[-1]), initial)

    def carry(self, registers: Indices, initial: Floats = AT_REST) -> Indices:
        """Make these part of the state."""
        self.state += registers.tolist()
        if initial.ndim > 1:
            self.initial += list(initial.T)
        else:
            self.initial += np.broadcast_to(initial, len(registers)).tolist()
        return registers

    def assign(self, targets: Indices, *terms: Term, at_start: Floats | None = None) -> Indices:
        """Append rows for ``targets = sum(matrix @ registers)``, to be run one after another.

        At time 0, `at_start` takes the place of the matrices set side by side. Where they differ
        between samples, it can only be `AT_REST`.
        """
        matrix, registers = _joined(terms)
        present = somewhere(matrix != 0, 2)
        differs = (matrix != matrix[0]).any(axis=0).any(axis=1) if matrix.ndim > 2 else None
        first = matrix[0] if matrix.ndim > 2 else matrix
        start = first if at_start is None else np.broadcast_to(at_start, first.shape)
        for i, target in enumerate(targets.tolist()):
            used = np.flatnonzero(present[i] | (start[i] != 0)).tolist() or [0]
            row = Row(target, *(a[used].tolist() for a in (registers, first[i], start[i])))
            if differs is not None and differs[i]:
                kept = np.full(len(used), float(at_start is None))
                row = row._replace(own=self.tabulate(matrix[:, i, used], kept))
            self.rows.append(row)
        return targets

    def combine(self, *terms: Term) -> Indices:
        """Registers that hold ``sum(matrix @ registers)``: new ones, unless it is a selection."""
        matrix, registers = _joined(terms)
        single = matrix.ndim == 2 and np.all(np.count_nonzero(matrix, axis=1) == 1)
        if single and np.all(matrix.max(axis=1) == 1):
            return registers[matrix.argmax(axis=1)]
        return self.assign(self.registers(matrix.shape[-2]), *terms)

    def add_linear(self, stages: Sequence[DiscreteStage]) -> None:
        """Pass the current outputs through a cascade of stages."""
        for stage in stages:
            loads = self.outputs
            state = self._add_modes(stage) if _uncoupled(stage) else self._add_coupled(stage)
            self.outputs = self.combine((stage.c, state), (stage.d, loads))

    def _add_coupled(self, stage: DiscreteStage) -> Indices:
        n, loads = stage.size, self.outputs
        state, carried = self.registers(n), self.registers(n)
        # Another batch may be uncoupled, and must find the state in the same order.
        self.carry(carried.reshape(2, -1).T.ravel() if stage.sampled and n % 2 == 0 else carried)
        self.assign(state, (np.eye(n), carried), (stage.now, loads), at_start=AT_REST)
        self.assign(carried, (stage.a, state), (stage.before, loads))
        return state

    def _add_modes(self, stage: DiscreteStage) -> Indices:
        """The same rows, mode by mode and with zeros kept, which the kernel runs in one pass."""
        state, driven = np.empty(stage.size, np.intp), somewhere(stage.now != 0, 2)
        for pair in np.arange(len(state)).reshape(2, -1).T:
            j = driven[pair].any(axis=0).argmax()
            state[pair], carried = self.registers(2), self.state_registers(np.zeros(2))
            load, (x, v) = int(self.outputs[j]), state[pair].tolist()
            now = [each for i in pair for each in (1.0, stage.now[..., i, j])]
            onward = [(*stage.a[..., i, pair].T, stage.before[..., i, j]) for i in pair]
            values = stacked([*now, *onward[0], *onward[1]])
            own = self.tabulate(values, _MODE_AT_START) if stage.sampled else -1
            c = values.reshape(-1, len(_MODE_AT_START))[0].tolist()
            first, second = carried.tolist()
            for target, sources, at in (
                (x, [first, load], slice(0, 2)),
                (v, [second, load], slice(2, 4)),
                (first, [x, v, load], slice(4, 7)),
                (second, [x, v, load], slice(7, 10)),
            ):
                start = [1.0, 0.0] if len(sources) == 2 else c[at]
                column = own + at.start * stage.sampled
                self.rows.append(Row(target, sources, c[at], start, target == x, column))
        return state


def _uncoupled(stage: DiscreteStage) -> bool:
    """Whether states i and i + n/2 form a mode of their own, driven by one load."""
    modes, odd = divmod(stage.size, 2)
    if odd or np.any(somewhere(stage.a != 0, 2)[np.tile(np.eye(modes), (2, 2)) == 0]):
        return False
    driven = somewhere(stage.now != 0, 2).reshape(2, modes, -1).any(axis=0)
    lagging = somewhere(stage.before != 0, 2).reshape(2, modes, -1).any(axis=0)
    return bool(driven.sum(axis=1).max() <= 1 and np.all(lagging <= driven))


def _joined(terms: Sequence[Term]) -> Term:
    return block([[term[0] for term in terms]]), np.concatenate([term[1] for term in terms])
