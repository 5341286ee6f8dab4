"""The gate of a first-excursion problem, which can also stop and resume trajectories."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from relkit._kernels import trajectories
from relkit._resources import threads_for
from relkit._types import Floats, Indices
from relkit.dynamics.paths import Engine, Noise, Paths, PythonEngine
from relkit.dynamics.recursion import Recursion
from relkit.dynamics.systems import fault_of
from relkit.errors import ModelError
from relkit.inputs.joint import Inputs
from relkit.problems.compiled_models import raising_lost_exceptions
from relkit.problems.gate import Gate, Pacer, isolate

_BATCH_NUMBERS = 2**20
_PYTHON_BATCH_NUMBERS = 2**22


class ExcursionGate(Gate):
    """The score of a trajectory is minus its peak."""

    def __init__(
        self,
        inputs: Inputs,
        recursion: Recursion,
        engine: Engine,
        n_steps: int,
        threads: int,
        report: Callable[[int], None],
    ) -> None:
        # Whole blocks for every thread. A Python step function wants few, large calls instead.
        unit = trajectories.BLOCK * threads
        batch_size = unit * min(max(1, _BATCH_NUMBERS // (unit * inputs.dim)), 64)
        if isinstance(engine, PythonEngine):
            batch_size = min(max(32, _PYTHON_BATCH_NUMBERS // inputs.dim), 2**14)
        super().__init__(inputs, batch_size, threads, report)
        self.recursion = recursion
        self.n_steps = n_steps
        self._engine = engine
        self._shape = n_steps, inputs.dim // n_steps
        self._steps_taken = 0
        self._pacer = Pacer(threads, batch_size if isinstance(engine, PythonEngine) else unit)

    @property
    def cost(self) -> float:
        return self._steps_taken / self.n_steps

    def evaluate(self, u: Floats, rows: Indices) -> Floats:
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
        trajectories.build_noise(noise, time * self._shape[1], u, rows, threads)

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

    def advance(self, paths: Paths, noise: Noise, until: Floats | None) -> None:
        # A block takes as long as its earliest path, so neighbours should start alike.
        order = np.argsort(paths.time, kind="stable")
        began = Paths(paths.time.copy(), paths.state.copy(), paths.peak.copy())
        for part, threads in self._pacer.slices(len(order)):
            try:
                self._run(paths, noise, order[part], until, threads)
            except ModelError:
                raise
            except Exception as error:
                culprit, cause = isolate(
                    lambda some: self._run(
                        began.take(some), noise.take(some), np.arange(len(some))
                    ),
                    order[part],
                    error,
                )
                self._blame(began, noise, culprit, f"raised {cause!r}", cause)
        if np.isnan(paths.peak).any():
            self._blame(
                began, noise, np.flatnonzero(np.isnan(paths.peak)), fault_of(self.recursion)
            )
        self._steps_taken += int((paths.time - began.time).sum())

    def responses(self, u: Floats) -> Floats:
        """The outputs ``(sample, time, output)`` of a linear system for every row of `u`."""
        n, threads = len(u), threads_for(u.size, self.threads)
        noise = Noise(u, np.arange(n))
        record = self._engine.record(self.at_start(n), noise, self.recursion.outputs, threads)
        self._steps_taken += n * self.n_steps
        self._count(n)
        return record

    def _run(
        self,
        paths: Paths,
        noise: Noise,
        order: Indices,
        until: Floats | None = None,
        threads: int = 1,
    ) -> None:
        if self.recursion.user is None or isinstance(self._engine, PythonEngine):
            self._engine.advance(paths, noise, order, until, threads)
        else:
            with raising_lost_exceptions():
                self._engine.advance(paths, noise, order, until, threads)

    def _blame(
        self, began: Paths, noise: Noise, which: Indices, fault: str, cause: Exception | None = None
    ) -> NoReturn:
        x = noise.take(which[:1]).written_out(began.time[which[:1]], self._shape)[0]
        message = f"The system {fault} under the noise {self.inputs._describe(x)}"
        raise ModelError(message, x) from cause
