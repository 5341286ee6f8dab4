"""The one place where models are called, counted and checked."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Literal, NoReturn, Protocol

import numpy as np

from relkit._resources import threads_for
from relkit._types import Floats, Indices
from relkit.errors import ModelError
from relkit.inputs.joint import Inputs, draw_standard

_BATCH_NUMBERS = 2**19
_BATCH_SAMPLES = 2**14
_SLICE_SECONDS = 0.05
_VARIATE_SECONDS = 3e-9


class Model(Protocol):
    """A user's function behind a uniform call: points ``(n, d)`` in, `n` floats out."""

    vectorized: bool
    order: Literal["C", "F"]

    def __call__(self, x: Floats, threads: int) -> Floats: ...


def default_batch_size(width: int) -> int:
    """As many samples as stay in cache. It depends on no machine, so neither do results."""
    return max(32, min(_BATCH_SAMPLES, _BATCH_NUMBERS // width))


class Pacer:
    """Cuts work of unknown cost into slices short enough for Ctrl-C and the progress bar."""

    def __init__(self, threads: int, unit: int) -> None:
        """Slices are multiples of `unit`."""
        self._threads = threads
        self._least = self._size = unit
        self._seconds_each = _SLICE_SECONDS

    def slices(self, count: int) -> Iterator[tuple[slice, int]]:
        """Each slice of ``range(count)``, with the number of threads that it merits."""
        start = 0
        while start < count:
            size = min(self._size, count - start)
            threads = threads_for(size * self._seconds_each / _VARIATE_SECONDS, self._threads)
            began = time.perf_counter()
            yield slice(start, start + size), threads
            seconds = max(time.perf_counter() - began, 1e-9)
            self._seconds_each = seconds * threads / size
            fitting = int(min(size * _SLICE_SECONDS / seconds, max(16 * size, self._size)))
            self._size = max(1, fitting // self._least) * self._least
            start += size


def isolate(
    call: Callable[[Indices], object], samples: Indices, error: Exception
) -> tuple[Indices, Exception]:
    """By bisection, one of the samples on which `call` raised `error`, with its own exception."""
    while len(samples) > 1:
        for half in np.array_split(samples, 2):
            try:
                call(half)
            except Exception as again:
                samples, error = half, again
                break
        else:
            raise ModelError(
                f"The model raised {error!r} on a batch of {len(samples)} samples, but on neither "
                "half of it. If it cannot take batches, pass vectorized=False or a smaller "
                "batch_size to Problem."
            ) from error
    return samples, error


class Gate(ABC):
    """One run's access to a model.

    Estimators hand over points in standard normal space and get *scores*: the model's values,
    negated where failure is an exceedance, so that failure is always ``score <= limit``.
    """

    def __init__(
        self, inputs: Inputs, batch_size: int, threads: int, report: Callable[[int], None]
    ) -> None:
        self.inputs = inputs
        self.batch_size = batch_size
        self.threads = threads
        self.n_evals = 0
        self._report = report

    @property
    def cost(self) -> float:
        """The work so far, in whole model calls."""
        return self.n_evals

    @abstractmethod
    def evaluate(self, u: Floats, rows: Indices) -> Floats:
        """The scores of the given rows of `u`."""

    @abstractmethod
    def evaluate_fresh(self, key: bytes, first: int, count: int) -> Floats:
        """The scores of at most a batch of independent samples, which `draw` can build again."""

    @abstractmethod
    def draw(self, key: bytes, streams: Indices, u: Floats, rows: Indices) -> None:
        """Write the independent samples numbered `streams` to the given rows of `u`."""

    def _count(self, calls: int) -> None:
        self.n_evals += calls
        self._report(self.n_evals)


class ModelGate(Gate):
    """The gate to a user's function of the inputs."""

    def __init__(
        self,
        inputs: Inputs,
        model: Model,
        sign: float,
        batch_size: int,
        threads: int,
        report: Callable[[int], None],
    ) -> None:
        super().__init__(inputs, batch_size, threads, report)
        self._model = model
        self._sign = sign
        self._pacer = Pacer(threads, threads)
        self._scratch = np.empty((0, inputs.dim))

    def evaluate(self, u: Floats, rows: Indices) -> Floats:
        if self._model.vectorized and self.n_evals and 0 < len(rows) <= self.batch_size:
            return self._scores(u, rows, 1)  # the usual case, which small runs meet very often
        scores = np.empty(len(rows))
        for part, threads in self._slices(len(rows)):
            scores[part] = self._scores(u, rows[part], threads)
        return scores

    def evaluate_fresh(self, key: bytes, first: int, count: int) -> Floats:
        if len(self._scratch) < count:
            self._scratch = np.empty((count, self.inputs.dim))
        rows = np.arange(count)
        self.draw(key, rows + first, self._scratch, rows)
        return self.evaluate(self._scratch, rows)

    def draw(self, key: bytes, streams: Indices, u: Floats, rows: Indices) -> None:
        draw_standard(key, streams, u, rows, self.threads)

    def _slices(self, count: int) -> Iterator[tuple[slice, int]]:
        if not self._model.vectorized:
            yield from self._pacer.slices(count)
            return
        start = 0
        while start < count:
            size = min(self.batch_size, count - start)
            if self.n_evals == 0 and size == len(self.inputs) > 1:
                # On a square first batch, x[0] written for x[:, 0] would pass the shape check.
                size -= 1
            yield slice(start, start + size), 1
            start += size

    def _call(self, u: Floats, rows: Indices, threads: int) -> Floats:
        # Each call gets a new array, which the model may overwrite or keep.
        return self._model(self.inputs._physical(u, rows, self.threads, self._model.order), threads)

    def _scores(self, u: Floats, rows: Indices, threads: int) -> Floats:
        try:
            values = self._call(u, rows, threads)
        except ModelError:
            raise
        except Exception as error:
            culprit, cause = isolate(lambda some: self._call(u, some, 1), rows, error)
            self._blame(u, culprit, f"raised {cause!r}", cause)
        # argmin finds a NaN if there is one, and is the quickest way to look.
        if math.isnan(values[values.argmin()]):
            self._blame(u, rows[np.isnan(values)], "returned NaN", None)
        self._count(len(rows))
        return values * self._sign

    def _blame(self, u: Floats, rows: Indices, fault: str, cause: Exception | None) -> NoReturn:
        x = self.inputs._physical(u, rows[:1])[0]
        raise ModelError(f"The model {fault} at {self.inputs._describe(x)}", x) from cause
