"""Trajectories under way, the noise that drives them, and the engines that advance them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from relkit._kernels import trajectories
from relkit._seeds import derived_key
from relkit._types import Floats, Indices
from relkit.dynamics.batches import stacked
from relkit.dynamics.recursion import Recursion, Row
from relkit.inputs.space import draw_standard
from relkit.problems.compiled_models import CompiledFunction


class Paths(NamedTuple):
    """All that is kept of trajectories: the next time step, the state, and the peak so far."""

    time: Indices
    state: Floats
    peak: Floats

    @classmethod
    def at_start(cls, recursion: Recursion, n: int) -> "Paths":
        state = np.empty((n, len(recursion.initial)))
        initial = stacked(recursion.initial)
        state[:] = initial[np.arange(n).clip(max=len(initial) - 1)] if initial.ndim > 1 else initial
        return cls(np.zeros(n, np.intp), state, np.full(n, -np.inf))

    def take(self, which: Indices) -> "Paths":
        return Paths(self.time[which], self.state[which], self.peak[which])

    def put(self, which: Indices, others: "Paths") -> None:
        self.time[which], self.state[which], self.peak[which] = others


class Noise(NamedTuple):
    """Each path's standard normal noise, time step by time step and load by load.

    It is stored in the given `rows` of `u`. If there are `streams`, only the past is stored, and
    the future comes from the path's own random stream. The variates of a system's random parameters
    come before the noise, and belong to the past.
    """

    u: Floats | None = None
    rows: Indices | None = None
    key: bytes | None = None
    streams: Indices | None = None

    def take(self, which: Indices) -> "Noise":
        rows, streams = (None if a is None else a[which] for a in (self.rows, self.streams))
        return Noise(self.u, rows, self.key, streams)

    def parameters(self, count: int) -> Floats:
        """The variates that come before the noise."""
        if self.u is not None:
            return self.u[self.rows, :count]
        assert self.key is not None
        assert self.streams is not None
        u, rows = np.empty((len(self.streams), count)), np.arange(len(self.streams))
        draw_standard(derived_key(self.key, "parameters"), self.streams, u, rows, 1)
        return u

    def after(self, count: int) -> "Noise":
        """Without so many parameters."""
        return self._replace(u=None if self.u is None else self.u[:, count:])

    def write(self, past: Indices, count: int, out: Floats, rows: Indices, threads: int) -> None:
        """`count` parameters, `past` stored variates of noise, and then those of the streams."""
        if count:
            out[rows, :count] = self.parameters(count)
        trajectories.build_noise(self.after(count), past, out[:, count:], rows, threads)

    def written_out(self, time: Indices, shape: tuple[int, ...], count: int = 0) -> Floats:
        """The whole noise of paths that are at the given times; `shape` is (steps, loads)."""
        if self.streams is None:
            assert self.u is not None
            return self.u[self.rows]
        out = np.empty((len(time), count + shape[0] * shape[1]))
        self.write(time * shape[1], count, out, np.arange(len(time)), 1)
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


class Recorder(Engine, Protocol):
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
        self._run(part, noise.take(order), bound, np.zeros(0, np.intp), order)
        paths.put(order, part)

    def record(self, paths: Paths, noise: Noise, registers: Indices, threads: int) -> Floats:
        n = len(paths.time)
        return self._run(paths, noise, np.full(n, np.nan), registers, np.arange(n))

    @functools.cached_property
    def _table(self) -> Floats:
        return self.recursion.table()

    def _run(
        self, paths: Paths, noise: Noise, until: Floats, recorded: Indices, samples: Indices
    ) -> Floats:
        """`registers` and `peak` have a column for each path under way, which `active` lists."""
        n, (n_steps, n_loads) = len(paths.time), self.gain.shape[-2:]
        z = noise.written_out(paths.time, (n_steps, n_loads)).reshape(n, n_steps, n_loads)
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
            own = samples[active]
            gain = self.gain[own, t] if self.gain.ndim > 2 else self.gain[t]
            registers[:n_loads] = (gain * z[active, t]).T
            self._step(registers, t, own)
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

    def _step(self, registers: Floats, t: int, samples: Indices) -> None:
        rows, split, user = self.recursion.rows, self.recursion.split, self.recursion.user
        assert user is not None
        self._apply(rows[:split], registers, t, samples)
        state, loads = registers[user.state].T, registers[user.loads].T
        registers[user.state] = user.step(state, loads, t * self.recursion.dt, samples).T
        self._apply(rows[split:], registers, t, samples)

    def _apply(self, rows: Sequence[Row], registers: Floats, t: int, samples: Indices) -> None:
        for row in rows:
            factors: Any = row.coefficients if t else row.at_start
            if row.own >= 0:
                columns = slice(row.own, row.own + len(row.sources))
                kept = 1.0 if t else self.recursion.own_at_start[columns]
                factors = (self._table[samples, columns] * kept).T
            terms = zip(factors, row.sources, strict=True)
            registers[row.target] = sum(c * registers[source] for c, source in terms)


def engine_for(recursion: Recursion, gain: Floats, watch: Watch | None = None) -> Recorder:
    """An engine under the loads ``gain * noise``, with `gain` of shape (..., steps, loads).

    Where the recursion or the gain differs between samples, path i is sample i.
    """
    watch = watch or Watch(recursion.outputs[:1], np.ones(1), np.ones(1, bool))
    if recursion.user is None or isinstance(recursion.user.step, CompiledFunction):
        return trajectories.Integrator(recursion, gain, watch)
    return PythonEngine(recursion, gain, watch)
