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


class Steering(NamedTuple):
    """Each path's event is that a watched `output`, with this `sigma`, reaches `exceeds` at `time`.

    With `tilts`, the noise is shifted by `target` deviations of that output. Without, the output is
    put at `target` deviations.
    """

    pulses: Floats  # (output, 2 steps - 1, load): the responses to a pulse, reversed, then zeros
    first: Floats  # (time, output, load): those to a pulse at time 0
    # (time, output, 3): a, b and c, by which an event adds t + c / t, with t = exp(a + b demand).
    tilts: Floats | None
    exceeds: float
    time: Indices
    output: Indices
    sigma: Floats
    target: Floats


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
        part = paths.take(order)
        bound = np.full(len(order), np.nan) if until is None else until[order]
        self._run(part, noise.take(order), bound, np.zeros(0, np.intp))
        paths.put(order, part)

    def record(self, paths: Paths, noise: Noise, registers: Indices, threads: int) -> Floats:
        return self._run(paths, noise, np.full(len(paths.time), np.nan), registers)

    def _run(self, paths: Paths, noise: Noise, until: Floats, recorded: Indices) -> Floats:
        """`registers` and `peak` have a column for each path under way, which `active` lists."""
        n, (n_steps, n_loads) = len(paths.time), self.gain.shape
        z = noise.written_out(paths.time, self.gain.shape).reshape(n, n_steps, n_loads)
        record, state = np.empty((n, n_steps, len(recorded))), np.array(self.recursion.state)
        began, starts = paths.time.copy(), set(paths.time.tolist())
        active, peak = np.empty(0, np.intp), np.empty(0)
        registers = np.empty((self.recursion.n_registers, 0))
        for t in range(min(starts), n_steps):
            if t in starts:
                joining = np.flatnonzero(began == t)
                columns = np.zeros((len(registers), len(joining)))
                columns[state] = paths.state[joining].T
                active, peak = np.append(active, joining), np.append(peak, paths.peak[joining])
                registers = np.hstack([registers, columns])
            if len(active) == 0:
                continue
            registers[:n_loads] = (self.gain[t] * z[active, t]).T
            self._step(registers, t)
            np.maximum(peak, self._demand(registers), out=peak)
            if len(recorded):
                record[active, t] = registers[recorded].T
            undefined = np.isnan(registers).any(axis=0)
            ended = undefined | (peak >= until[active]) | (t == n_steps - 1)
            if ended.any():
                peak[undefined] = np.nan
                now = np.full(np.count_nonzero(ended), t + 1)
                paths.put(active[ended], Paths(now, registers[state][:, ended].T, peak[ended]))
                active, peak, registers = active[~ended], peak[~ended], registers[:, ~ended]
        return record

    def _demand(self, registers: Floats) -> Floats:
        y = self.watch.weights[:, None] * registers[self.watch.registers]
        np.abs(y, out=y, where=self.watch.two_sided[:, None])
        return y[0] if len(y) == 1 else y.max(axis=0)

    def _step(self, registers: Floats, t: int) -> None:
        for row in self.recursion.rows:
            terms = zip(row.coefficients if t else row.at_start, row.sources, strict=True)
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
