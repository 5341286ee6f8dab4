"""The gate to a user's function of the inputs."""

import contextlib
import functools
import math
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from relkit._types import Floats, Indices
from relkit.errors import ModelError
from relkit.inputs.space import draw_standard
from relkit.problems.definition import Definition
from relkit.problems.external import solver_of
from relkit.problems.outcomes import Outcome, after_error
from relkit.problems.systems import externals_in
from relkit.running.gate import Gate, Pacer, Services
from relkit.running.journal import tags_of
from relkit.running.workers import Workers


class ModelGate(Gate):
    def __init__(self, definition: Definition, services: Services) -> None:
        super().__init__(definition, definition.batch_size, services)
        model, commands = definition.model, externals_in(definition.function)
        self._model, self._on_error = model, definition.on_error
        self._sign = np.array(
            self.criterion.sign
        )  # by which NumPy multiplies faster than by a float
        self._pacer = Pacer(self.threads, self.threads if model.threaded else 1)
        self._scratch = np.empty((0, self.space.dim))
        self._error_tags = [tags_of(self._scratch)] if self._on_error == "fail" else []
        self._commands, self._own_pool, executor = commands, None, services.executor
        if executor is None and (jobs := max((c.jobs for c in commands), default=1)) > 1:
            executor = self._own_pool = ThreadPoolExecutor(jobs)
        self._workers = None if executor is None else Workers(executor, model)
        self._plain = model.vectorized and executor is None and services.journal is None

    def close(self, failed: bool) -> None:
        for command in self._commands if failed else ():
            solver_of(command).abort()
        if self._workers is not None:
            self._workers.close()
        if self._own_pool is not None:
            self._own_pool.shutdown(cancel_futures=True)

    @contextlib.contextmanager
    def tolerant(self) -> Iterator[None]:
        on_error = self._on_error
        self._on_error = "fail" if on_error == "fail" else "ignore"
        try:
            yield
        finally:
            self._on_error = on_error

    def errors_among(self, u: Floats) -> Indices:
        if not self._error_tags:
            return np.arange(0)
        return np.flatnonzero(np.isin(tags_of(u), np.concatenate(self._error_tags)))

    def evaluate_trusted(self, u: Floats, rows: Indices) -> Floats:
        if self._plain and self.n_evals and 0 < len(rows) <= self.batch_size:
            outcome = self._call(u, rows, 1)  # the usual case, which small runs meet very often
            self._count(len(rows))
            return self._scores(u, rows, outcome)
        scores = np.empty(len(rows))
        for start in range(0, len(rows), self.batch_size):
            part = rows[start : start + self.batch_size]
            scores[start : start + len(part)] = self._scores(u, part, self._batch(u, part))
        return scores

    def evaluate_fresh(self, key: bytes, first: int, count: int) -> Floats:
        if len(self._scratch) < count:
            self._scratch = np.empty((count, self.space.dim))
        rows = np.arange(count)
        self.draw(key, rows + first, self._scratch, rows)
        return self.evaluate_trusted(self._scratch, rows)

    def draw(self, key: bytes, streams: Indices, u: Floats, rows: Indices) -> None:
        draw_standard(key, streams, u, rows, self.threads)

    def _call(self, u: Floats, rows: Indices, threads: int) -> Outcome:
        # Each call gets a new array, which the model may overwrite or keep.
        model = self._model
        try:
            return Outcome(model(self.space.physical(u, rows, self.threads, model.order), threads))
        except ModelError:
            raise
        except Exception as error:
            return after_error(
                model, self.space.physical(u, rows), error, self._on_error != "raise"
            )

    def _outcomes(self, u: Floats, rows: Indices) -> Generator[tuple[int, Outcome], None, None]:
        """Parts of the rows as they are finished, each with its first position."""
        if len(rows) == 0:
            return
        if self._workers is not None:
            x = self.space.physical(u, rows, self.threads)
            yield from self._workers.outcomes(x, self._on_error != "raise")
        elif not self._model.vectorized:
            for part, threads in self._pacer.slices(len(rows)):
                yield part.start, self._call(u, rows[part], threads)
        else:
            # On a square first batch, x[0] written for x[:, 0] would pass the shape check.
            size = len(rows) - (self.n_evals == 0 and len(rows) == self.space.width > 1)
            for start in range(0, len(rows), size):
                yield start, self._call(u, rows[start : start + size], 1)

    def _batch(self, u: Floats, rows: Indices) -> Outcome:
        """From the journal where it has the values, and into it where it does not."""
        journal, strict, counted = self.services.journal, self._on_error == "raise", self.n_evals
        values: Floats = np.zeros(len(rows))
        missing, first_error = np.arange(len(rows)), None
        if journal is not None:
            tags = tags_of(u[rows])
            first, values, known = journal.recall(tags)
            some = self._probes_within(first, len(rows))
            some = some[known[some]]
            if self._on_error in ("raise", "ignore"):  # then a stored failed run is not counted
                some = some[~np.isnan(values[some])]
            if len(some):
                parts = sorted(self._outcomes(u, rows[some]), key=lambda part: part[0])
                journal.confirm(values[some], np.concatenate([part[1].values for part in parts]))
            missing = np.flatnonzero(~known | (strict & np.isnan(values)))
        with contextlib.closing(self._outcomes(u, rows[missing])) as outcomes:
            for start, outcome in outcomes:
                done = missing[start : start + len(outcome.values)]
                values[done] = outcome.values
                if outcome.first_error and not first_error:
                    first_error = int(done[outcome.first_error[0]]), outcome.first_error[1]
                kept = done[~np.isnan(outcome.values)] if strict else done
                if journal is not None:
                    journal.append(first + kept, values[kept], tags[kept])
                self._count(len(done))
                if len(kept) < len(done):
                    break
        self._count(counted + len(rows) - self.n_evals)
        return Outcome(values, first_error)

    def _scores(self, u: Floats, rows: Indices, outcome: Outcome) -> Floats:
        scores = outcome.values * self._sign
        # argmin finds a NaN if there is one, and is the quickest way to look.
        if not math.isnan(scores[scores.argmin()]):
            return scores
        failed = np.flatnonzero(np.isnan(scores))
        scores[failed] = -np.inf if self._on_error == "fail" else np.inf
        if self._on_error == "ignore":
            return scores
        if self._on_error == "raise" or not self.services.first_error:
            index, cause = outcome.first_error or (failed[0], None)
            x = self.space.physical(u, rows[[index]])[0]
            fault = "returned NaN" if cause is None else f"raised {cause!r}"
            report = f"{fault} at {self.space.describe(x)}"
            if self._on_error == "raise":
                raise ModelError(f"The model {report}", x) from cause
            self.services.first_error = report
        self.services.n_errors += len(failed)
        if self._on_error == "fail":
            self._error_tags.append(tags_of(u[rows[failed]]))
        return scores


@functools.singledispatch
def open_gate(definition: Definition, services: Services) -> Gate:
    """The gate for a problem. A kind of problem that needs its own registers it here."""
    return ModelGate(definition, services)
