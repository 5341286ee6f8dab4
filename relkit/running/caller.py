"""Getting a model's values for a batch: from the journal, from workers, or right here."""

import contextlib
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from relkit._types import Floats, Indices
from relkit.errors import ModelError
from relkit.inputs.space import Space
from relkit.problems.outcomes import Model, Outcome, after_error, run_model
from relkit.running.entries import Entries
from relkit.running.gate import Pacer, Services
from relkit.running.outages import Outages, failed_runs
from relkit.running.workers import Workers


class Caller:
    """One model within one run. If `strict`, a batch ends at its first failed run."""

    def __init__(
        self,
        model: Model,
        space: Space,
        executor: Any,
        services: Services,
        outages: Outages,
        elder: "Caller | None" = None,
    ) -> None:
        """Until a sample has run here, those of the `elder` tell of an outage."""
        self._elder = elder
        self.model, self._space, self._threads = model, space, services.threads
        self._journal, self._called, self.outages = services.journal, False, outages
        self._pacer = Pacer(self._threads, self._threads if model.threaded else 1)
        self._workers = None if executor is None else Workers(executor, model)
        arrays = [len(place.columns) for place in space.places.values()] if space.names else []
        self._square = {space.width, *arrays} - {1}
        # Whether `at_once` is all that a batch needs.
        self.direct = model.vectorized and executor is None and services.journal is None
        # Whether it gives all the outputs that a checkpoint stores with a sample.
        self.complete = True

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

    def at_once(self, u: Floats, rows: Indices, strict: bool, errors_count: bool) -> Outcome:
        """All of a batch, if the caller is `direct`."""
        outcome = self.call(u, rows, 1, strict)
        if not errors_count:
            return outcome
        failed = self.outages.note(outcome)
        self.outages.remember(u, rows[~failed])
        return self._settle(u, rows, np.flatnonzero(failed), outcome) if failed.any() else outcome

    def _settle(self, u: Floats, rows: Indices, failed: Indices, outcome: Outcome) -> Outcome:
        (values, error), x = outcome, self._space.physical(u, rows[failed])
        self._choose_witnesses(u[rows[failed]])
        if self._elder is not None and len(failed) and not self.outages.can_tell:
            self._elder.wait_out(u[rows[failed]])
        values[failed] = self.outages.settled(x, values[failed], self.again)
        return Outcome(values, error if error and failed_runs(values[[error[0]]])[0] else None)

    def _choose_witnesses(self, failed: Floats) -> None:
        if len(near := self.outages.nearest_to(failed)):
            self.outages.working = self._space.physical(near)

    def wait_out(self, failed: Floats) -> None:
        """Any outage at these samples."""
        self._choose_witnesses(failed)
        self.outages.wait(self.again)

    def again(self, x: Floats) -> Floats:
        """The values at physical points, which are neither counted nor stored."""
        if self._workers is None:
            return run_model(self.model, x, 1, True).values
        return self._workers.again(x)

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
            size = len(rows) - (first_call and len(rows) in self._square)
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
        values: Floats = np.zeros((len(rows), *self.model.row))
        missing, first_error, counted, entries = np.arange(len(rows)), None, 0, None
        outages = self.outages if errors_count else None
        if self._journal is not None:
            entries = Entries(self._journal, self._space, u[rows], values, self.complete)
            known = entries.recalled(self.again, errors_count)
            missing = np.flatnonzero(~known | (strict & failed_runs(values)))
        with contextlib.closing(self.outcomes(u, rows[missing], strict)) as outcomes:
            for start, outcome in outcomes:
                done = missing[start : start + len(outcome.values)]
                values[done] = outcome.values
                if outcome.first_error and not first_error:
                    first_error = int(done[outcome.first_error[0]]), outcome.first_error[1]
                kept = done[~failed_runs(outcome.values)] if strict else done
                if outages:
                    kept = done[~outages.note(outcome)]
                    outages.remember(u, rows[kept])
                    if len(kept) and not outages.can_tell:
                        outages.working = self._space.physical(u, rows[kept[:1]])
                if entries:
                    entries.store(kept)
                count(len(done))
                counted += len(done)
                if strict and len(kept) < len(done):
                    break
        if outages:
            failed = missing[failed_runs(values[missing])]
            first_error = self._settle(u, rows, failed, Outcome(values, first_error)).first_error
            if entries and (outages.can_tell or not np.isnan(values[failed]).all()):
                entries.store(failed)
        count(len(rows) - counted)
        return Outcome(values, first_error)
