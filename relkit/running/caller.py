"""Getting a model's values for a batch: from the journal, from workers, or right here."""

import contextlib
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.errors import ModelError
from relkit.inputs.space import Space
from relkit.problems.outcomes import Model, Outcome, after_error
from relkit.running.gate import Pacer, Services
from relkit.running.journal import tags_of
from relkit.running.workers import Workers


def failed_runs(values: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.isnan(values).any(axis=tuple(range(1, values.ndim))))


class Caller:
    """One model within one run. If `strict`, a batch ends at its first failed run."""

    def __init__(self, model: Model, space: Space, executor: Any, services: Services) -> None:
        self.model, self._space, self._threads = model, space, services.threads
        self._journal, self._called = services.journal, False
        self._pacer = Pacer(self._threads, self._threads if model.threaded else 1)
        self._workers = None if executor is None else Workers(executor, model)
        # Whether `call` is all that a batch needs.
        self.direct = model.vectorized and executor is None and services.journal is None

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()

    def call(self, u: Floats, rows: Indices, threads: int, strict: bool) -> Outcome:
        # Each call gets a new array, which the model may overwrite or keep.
        model = self.model
        x = self._space.physical(u, rows, self._threads, model.order)
        try:
            return Outcome(model(x, threads))
        except ModelError:
            raise
        except Exception as error:
            return after_error(model, self._space.physical(u, rows), error, not strict)

    def outcomes(
        self, u: Floats, rows: Indices, strict: bool
    ) -> Generator[tuple[int, Outcome], None, None]:
        """Parts of the rows as they are finished, each with its first position."""
        if len(rows) == 0:
            return
        first_call, self._called = not self._called, True
        if self._workers is not None:
            yield from self._workers.outcomes(
                self._space.physical(u, rows, self._threads), not strict
            )
        elif not self.model.vectorized:
            for part, threads in self._pacer.slices(len(rows)):
                yield part.start, self.call(u, rows[part], threads, strict)
        else:
            # On a square first batch, x[0] written for x[:, 0] would pass the shape check.
            size = len(rows) - (first_call and len(rows) == self._space.width > 1)
            for start in range(0, len(rows), size):
                yield start, self.call(u, rows[start : start + size], 1, strict)

    def batch(
        self,
        u: Floats,
        rows: Indices,
        strict: bool,
        errors_count: bool,
        count: Callable[[int], None],
    ) -> Outcome:
        """From the journal where it has the values, and into it where it does not."""
        journal, width = self._journal, math.prod(self.model.row)
        values: Floats = np.zeros((len(rows), *self.model.row))
        missing, first_error, counted = np.arange(len(rows)), None, 0
        if journal is not None:
            # A mode's value is tagged apart from the other modes', and from the system's.
            apart = np.arange(width, dtype=np.uint64) + np.uint64(len(self.model.row))
            tags = (tags_of(u[rows])[:, None] + apart).ravel()
            first, stored, each_known = journal.recall(tags, anywhere=True)
            values, known = (
                stored.reshape(values.shape),
                np.asarray(each_known.reshape(-1, width).all(axis=1)),
            )
            some = np.unique(journal.probes() // width)
            some = some[known[some] & (errors_count | ~failed_runs(values[some]))]
            if len(some):
                parts = sorted(self.outcomes(u, rows[some], strict), key=lambda part: part[0])
                again = np.concatenate([part[1].values for part in parts])
                journal.confirm(values[some].ravel(), again.ravel())
            missing = np.flatnonzero(~known | (strict & failed_runs(values)))
        with contextlib.closing(self.outcomes(u, rows[missing], strict)) as outcomes:
            for start, outcome in outcomes:
                done = missing[start : start + len(outcome.values)]
                values[done] = outcome.values
                if outcome.first_error and not first_error:
                    first_error = int(done[outcome.first_error[0]]), outcome.first_error[1]
                kept = done[~failed_runs(outcome.values)] if strict else done
                if journal is not None:
                    places = (width * kept[:, None] + np.arange(width)).ravel()
                    journal.append(first + places, values[kept].ravel(), tags[places])
                count(len(done))
                counted += len(done)
                if len(kept) < len(done):
                    break
        count(len(rows) - counted)
        return Outcome(values, first_error)
