"""The gate of a first-excursion problem, which can also stop and resume trajectories."""

import hashlib
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from relkit._kernels import trajectories
from relkit._resources import threads_for
from relkit._types import Floats, Indices
from relkit.dynamics.bias import bias_of
from relkit.dynamics.definition import Excursion
from relkit.dynamics.paths import Noise, Paths, PythonEngine
from relkit.dynamics.remote import RemoteEngine
from relkit.dynamics.systems import fault_of
from relkit.errors import ModelError
from relkit.problems.compiled_models import raising_lost_exceptions
from relkit.problems.outcomes import culprits
from relkit.results.bias import Bias
from relkit.results.failures import Failures
from relkit.running.gate import Gate, Pacer, Services
from relkit.running.model_gate import open_gate

_BATCH_NUMBERS = 2**20
_PYTHON_BATCH_NUMBERS = 2**22


def _tag(paths: Paths, noise: Noise, exact: bool) -> int:
    """A hash of a whole batch. A few variates of each path tell one stored noise from another.

    Unless `exact`, it ignores the last bits, which another processor may change.
    """
    precision = np.float64 if exact else np.float32
    parts: list[Any] = [paths.time, paths.peak.astype(precision)]
    if noise.streams is not None:
        parts.append(noise.streams)
    if noise.u is not None and noise.rows is not None:
        columns = np.linspace(0, noise.u.shape[1] - 1, 8).astype(np.intp)
        parts.append(noise.u[np.ix_(noise.rows, columns)].astype(precision))
    data = b"".join(part.tobytes() for part in parts) + (noise.key or b"")
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), "little")


class ExcursionGate(Gate):
    """The score of a trajectory is minus its peak."""

    def __init__(self, excursion: Excursion, services: Services) -> None:
        setting, dim = excursion.setting, excursion.space.dim
        in_python = self._in_python = isinstance(setting.engine, PythonEngine)
        # Whole blocks for every thread. A Python step function wants few, large calls instead.
        unit = trajectories.BLOCK * services.threads
        numbers = _BATCH_NUMBERS * min(services.threads, 2)
        batch_size = unit * min(max(1, numbers // (unit * dim)), 64)
        if in_python:
            batch_size = min(max(32, _PYTHON_BATCH_NUMBERS // dim), 2**14)
        elif services.journal is not None:
            batch_size = 8 * trajectories.BLOCK  # the journal's order must not depend on threads
        super().__init__(excursion, batch_size, services)
        if services.journal is None and not in_python:
            # Their noise is never stored, and each batch of an uncertain system has to be built.
            self.fresh_batch_size = (8 if excursion.n_parameters else 4) * batch_size
        self.excursion, self.recursion = excursion, setting.recursion
        self._engine, self._shape = excursion.engine, setting.forcing.shape
        self.n_steps = self._shape[0]
        self._steps_taken, executor = 0, services.executor
        self._remote = None if executor is None else RemoteEngine(executor, excursion)
        # A slice of an uncertain system begins with building it, which small ones would not repay.
        unit *= 8 if excursion.n_parameters else 1
        self._pacer = Pacer(self.threads, batch_size if in_python else unit)

    def close(self, failed: bool) -> None:
        if self._remote is not None:
            self._remote.workers.close()

    @property
    def cost(self) -> float:
        return self._steps_taken / self.n_steps

    def evaluate_trusted(self, u: Floats, rows: Indices) -> Floats:
        self.space.require_standard(u)
        return self.finish(self.at_start(len(rows)), Noise(u, rows))

    def evaluate_fresh(self, key: bytes, first: int, count: int) -> Floats:
        noise = Noise(key=key, streams=np.arange(first, first + count))
        return self.finish(self.at_start(count), noise)

    def draw(self, key: bytes, streams: Indices, u: Floats, rows: Indices) -> None:
        self.write_out(Noise(key=key, streams=streams), np.zeros_like(rows), u, rows)

    def at_start(self, count: int) -> Paths:
        return Paths.at_start(self.recursion, count)

    def write_out(self, noise: Noise, time: Indices, u: Floats, rows: Indices) -> None:
        """Write to rows of `u` the whole noise of paths that are resumed at the given times."""
        threads = threads_for(len(rows) * u.shape[1], self.threads)
        noise.write(time * self._shape[1], self.excursion.n_parameters, u, rows, threads)

    def finish(self, paths: Paths, noise: Noise) -> Floats:
        """Advance the paths to the end, which counts as a model call each. Return their scores."""
        self.advance(paths, noise, None)
        self._count(len(paths.peak))
        return -paths.peak

    def first_passages(self, u: Floats, rows: Indices, bounds: Floats) -> Paths:
        """Run the rows of `u` until their scores reach `bounds`, or else to the end."""
        paths = self.at_start(len(rows))
        self.advance(paths, Noise(u, rows), -bounds)
        return paths

    def remembered(
        self, paths: Paths, noise: Noise, width: int, compute: Callable[[], Floats]
    ) -> Floats:
        """The `width` numbers for each path that `compute` returns, from the journal if there."""
        journal, count = self.services.journal, len(paths.time)
        if journal is None:
            return compute()
        tags = np.full(count * width, _tag(paths, noise, journal.first_format), np.uint64)
        first, values, each_known = journal.by_hash.recall(tags)
        known = each_known.reshape(count, width).all(axis=1)
        probed = len(journal.by_hash.probes()) > 0
        journal.reused += each_known.size * bool(known.all())
        if known.all() and not probed:
            return values.reshape(count, width)
        fresh = compute()
        if probed and known.any():
            journal.confirm(values.reshape(count, width)[known].ravel(), fresh[known].ravel())
        if known.all():
            return values.reshape(count, width)
        journal.add_hashed(first + np.arange(fresh.size), fresh.ravel(), tags)
        return fresh

    def advance(self, paths: Paths, noise: Noise, until: Floats | None) -> None:
        """The states are kept up to date only for paths that may stop early."""

        def compute() -> Floats:
            self._integrate(paths, noise, until)
            return (
                paths.peak[:, None]
                if until is None
                else np.column_stack([paths.peak, paths.time, paths.state])
            )

        began = int(paths.time.sum())
        ends = self.remembered(
            paths, noise, 1 if until is None else 2 + paths.state.shape[1], compute
        )
        paths.peak[:], paths.time[:] = ends[:, 0], self.n_steps if until is None else ends[:, 1]
        if until is not None:
            paths.state[:] = ends[:, 2:]
        self._steps_taken += int(paths.time.sum()) - began

    def _integrate(self, paths: Paths, noise: Noise, until: Floats | None) -> None:
        # A block takes as long as its earliest path, so neighbours should start alike.
        order = np.argsort(paths.time, kind="stable")
        began = Paths(paths.time.copy(), paths.state.copy(), paths.peak.copy())

        def again(some: Indices) -> None:
            self._run(began.take(some), noise.take(some), np.arange(len(some)))

        if self._remote is not None and (fault := self._remote.advance(paths, noise, until)):
            self._blame(began, noise, np.array([fault[0]]), f"raised {fault[1]!r}", fault[1])
        for part, threads in self._pacer.slices(len(order) * (self._remote is None)):
            try:
                self._run(paths, noise, order[part], until, threads)
            except ModelError:
                raise
            except Exception as error:
                culprit, cause = next(culprits(again, order[part], error))
                self._blame(began, noise, np.array([culprit]), f"raised {cause!r}", cause)
        if len(faulty := np.flatnonzero(np.isnan(paths.peak))):
            self._blame(began, noise, faulty, fault_of(self.recursion))

    def charge(self, count: int) -> None:
        self._steps_taken += count * self.n_steps
        self._count(count)

    def bias(self, pf: float, failures: Failures) -> Bias | None:
        return bias_of(self.excursion, pf, failures, self.threads)

    def _run(
        self,
        paths: Paths,
        noise: Noise,
        order: Indices,
        until: Floats | None = None,
        threads: int = 1,
    ) -> None:
        if self.recursion.user is None or self._in_python:
            self._engine.advance(paths, noise, order, until, threads)
        else:
            with raising_lost_exceptions():
                self._engine.advance(paths, noise, order, until, threads)

    def _blame(
        self, began: Paths, noise: Noise, which: Indices, fault: str, cause: Exception | None = None
    ) -> NoReturn:
        first, count = which[:1], self.excursion.n_parameters
        u = noise.take(first).written_out(began.time[first], self._shape, count)
        x = self.space.nearly_physical(u)[0] if count else u[0]
        message = (
            f"The system {fault} {'for' if count else 'under the noise'} {self.space.describe(x)}"
        )
        raise ModelError(message, x) from cause


open_gate.register(Excursion, ExcursionGate)


def trajectories_behind(gate: Gate, need: str) -> ExcursionGate:
    """The gate, for a method that works on trajectories. `need` says which, and why."""
    if not isinstance(gate, ExcursionGate):
        raise TypeError(
            f"{need}, so the problem must be a rk.FirstExcursion; describe your own model with "
            "dynamics.CausalSystem"
        )
    return gate
