"""Trajectories under way, the noise that drives them, and the engines that advance them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from relkit._kernels import trajectories
from relkit._types import Floats, Indices
from relkit.dynamics.recursion import Recursion
from relkit.problems.compiled_models import CompiledFunction


class Paths(NamedTuple):
    """All that is kept of trajectories: the next time step, the state, and the peak so far."""

    time: Indices
    state: Floats
    peak: Floats

    @classmethod
    def at_start(cls, recursion: Recursion, n: int) -> "Paths":
        state = np.empty((n, len(recursion.initial)))
        state[:] = recursion.initial
        return cls(np.zeros(n, np.intp), state, np.full(n, -np.inf))

    def take(self, which: Indices) -> "Paths":
        return Paths(self.time[which], self.state[which], self.peak[which])

    def put(self, which: Indices, others: "Paths") -> None:
        self.time[which], self.state[which], self.peak[which] = others


class Noise(NamedTuple):
    """Each path's standard normal noise, time step by time step and load by load.

    It is stored in the given `rows` of `u`. If there are `streams`, only the past is stored, and
    the future comes from the path's own random stream.
    """

    u: Floats | None = None
    rows: Indices | None = None
    key: bytes | None = None
    streams: Indices | None = None

    def take(self, which: Indices) -> "Noise":
        rows, streams = (None if a is None else a[which] for a in (self.rows, self.streams))
        return Noise(self.u, rows, self.key, streams)

    def written_out(self, time: Indices, shape: tuple[int, ...]) -> Floats:
        """The whole noise of paths that are at the given times; `shape` is (steps, loads)."""
        if self.streams is None:
            assert self.u is not None
            return self.u[self.rows]
        out = np.empty((len(time), shape[0] * shape[1]))
        trajectories.build_noise(self, time * shape[1], out, np.arange(len(time)), 1)
        return out


class Watch(NamedTuple):
    """The peak is the largest weighted register, taken as an absolute value where two-sided."""

    registers: Indices
    weights: Floats
    two_sided: NDArray[np.bool_]


class Engine(Protocol):
    """See `relkit._kernels.trajectories.Integrator`."""

    def advance(
        self, paths: Paths, noise: Noise, order: Indices, until: Floats | None, threads: int
    ) -> None: ...

    def record(self, paths: Paths, noise: Noise, registers: Indices, threads: int) -> Floats: ...


@dataclass(frozen=True, eq=False)
class PythonEngine:
    """Runs a recursion that ends in a Python step function, on all paths in lockstep."""

    recursion: Recursion
    gain: Floats
    watch: Watch

    def advance(
        self, paths: Paths, noise: Noise, order: Indices, until: Floats | None, threads: int
    ) -> None:
        part, bound = paths.take(order), np.nan if until is None else until[order]
        self._run(part, noise.take(order), bound, np.zeros(0, np.intp))
        paths.put(order, part)

    def record(self, paths: Paths, noise: Noise, registers: Indices, threads: int) -> Floats:
        return self._run(paths, noise, np.nan, registers)

    def _run(self, paths: Paths, noise: Noise, until: Floats | float, recorded: Indices) -> Floats:
        n, (n_steps, n_loads) = len(paths.time), self.gain.shape
        z = noise.written_out(paths.time, self.gain.shape).reshape(n, n_steps, n_loads)
        record, stopped = np.empty((n, n_steps, len(recorded))), np.zeros(n, bool)
        for t in range(paths.time.min(), n_steps):
            due = np.flatnonzero((paths.time == t) & ~stopped)
            if len(due) == 0:
                continue
            which = slice(None) if len(due) == n else due
            registers = np.zeros((self.recursion.n_registers, len(due)))
            registers[:n_loads] = (self.gain[t] * z[which, t]).T
            registers[self.recursion.state] = paths.state[which].T
            self._step(registers, t)
            state = registers[self.recursion.state]
            y = self.watch.weights[:, None] * registers[self.watch.registers]
            peak = np.where(self.watch.two_sided[:, None], np.abs(y), y).max(axis=0)
            peak[np.isnan(state).any(axis=0)] = np.nan
            paths.peak[which] = np.maximum(paths.peak[which], peak)
            paths.time[which], paths.state[which] = t + 1, state.T
            record[which, t] = registers[recorded].T
            stopped = (paths.peak >= until) | np.isnan(paths.peak)
        return record

    def _step(self, registers: Floats, t: int) -> None:
        for row in self.recursion.rows:
            if t > 0 or not row.starts_at_rest:
                terms = zip(row.coefficients, row.sources, strict=True)
                registers[row.target] = sum(c * registers[source] for c, source in terms)
        user = self.recursion.user
        assert user is not None
        time = t * self.recursion.dt
        registers[user.state] = user.step(registers[user.state].T, registers[user.loads].T, time).T


def engine_for(recursion: Recursion, gain: Floats, watch: Watch | None = None) -> Engine:
    """An engine under the loads ``gain * noise``, with `gain` of shape (steps, loads)."""
    watch = watch or Watch(recursion.outputs[:1], np.ones(1), np.ones(1, bool))
    if recursion.user is None or isinstance(recursion.user.step, CompiledFunction):
        return trajectories.Integrator(recursion, gain, watch)
    return PythonEngine(recursion, gain, watch)
