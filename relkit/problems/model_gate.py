"""The gate to a user's function of the inputs."""

import contextlib
import math
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from relkit._types import Floats, Indices
from relkit.errors import ModelError
from relkit.inputs.joint import Inputs, draw_standard
from relkit.problems.commands import CommandModel
from relkit.problems.gate import Gate, Pacer, Services
from relkit.problems.journal import tags_of
from relkit.problems.outcomes import Model, Outcome, after_error
from relkit.problems.workers import Workers

_BATCH_NUMBERS = 2**19
_BATCH_SAMPLES = 2**14


def default_batch_size(width: int) -> int:
    """As many samples as stay in cache. It depends on no machine, so neither do results."""
    return max(32, min(_BATCH_SAMPLES, _BATCH_NUMBERS // width))


class ModelGate(Gate):
    def __init__(
        self,
        inputs: Inputs,
        model: Model,
        sign: float,
        on_error: str,
        batch_size: int,
        commands: list[CommandModel],
        services: Services,
    ) -> None:
        super().__init__(inputs, batch_size, sign, services)
        self._model, self._sign, self._on_error = model, sign, on_error
        self._pacer = Pacer(self.threads, self.threads if model.threaded else 1)
        self._scratch = np.empty((0, inputs.dim))
        self._error_tags = [tags_of(self._scratch)] if on_error == "fail" else []
        self._commands, self._own_pool, executor = commands, None, services.executor
        if executor is None and (jobs := max((c.jobs for c in commands), default=1)) > 1:
            executor = self._own_pool = ThreadPoolExecutor(jobs)
        self._workers = None if executor is None else Workers(executor, model)
        self._plain = model.vectorized and executor is None and services.journal is None

    def close(self, failed: bool) -> None:
        for command in self._commands if failed else ():
            command._abort()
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

    def evaluate(self, u: Floats, rows: Indices) -> Floats:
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
            self._scratch = np.empty((count, self.inputs.dim))
        rows = np.arange(count)
        self.draw(key, rows + first, self._scratch, rows)
        return self.evaluate(self._scratch, rows)

    def draw(self, key: bytes, streams: Indices, u: Floats, rows: Indices) -> None:
        draw_standard(key, streams, u, rows, self.threads)

    def _call(self, u: Floats, rows: Indices, threads: int) -> Outcome:
        # Each call gets a new array, which the model may overwrite or keep.
        model = self._model
        try:
            return Outcome(
                model(self.inputs._physical(u, rows, self.threads, model.order), threads)
            )
        except ModelError:
            raise
        except Exception as error:
            return after_error(
                model, self.inputs._physical(u, rows), error, self._on_error != "raise"
            )

    def _outcomes(self, u: Floats, rows: Indices) -> Generator[tuple[int, Outcome], None, None]:
        """Parts of the rows as they are finished, each with its first position."""
        if len(rows) == 0:
            return
        if self._workers is not None:
            x = self.inputs._physical(u, rows, self.threads)
            yield from self._workers.outcomes(x, self._on_error != "raise")
        elif not self._model.vectorized:
            for part, threads in self._pacer.slices(len(rows)):
                yield part.start, self._call(u, rows[part], threads)
        else:
            # On a square first batch, x[0] written for x[:, 0] would pass the shape check.
            size = len(rows) - (self.n_evals == 0 and len(rows) == len(self.inputs) > 1)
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
            x = self.inputs._physical(u, rows[[index]])[0]
            fault = "returned NaN" if cause is None else f"raised {cause!r}"
            report = f"{fault} at {self.inputs._describe(x)}"
            if self._on_error == "raise":
                raise ModelError(f"The model {report}", x) from cause
            self.services.first_error = report
        self.services.n_errors += len(failed)
        if self._on_error == "fail":
            self._error_tags.append(tags_of(u[rows[failed]]))
        return scores
