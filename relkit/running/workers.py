"""Farming model calls out to an executor or a Dask client. Their scheduling is theirs."""

import math
import queue
import time
from collections.abc import Iterator
from concurrent import futures
from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.errors import ModelError
from relkit.problems.outcomes import Model, Outcome
from relkit.running.executors import adapter_for, workers_of

_TASKS_PER_WORKER = 4
# The workers are counted again after so many seconds.
_RECOUNT = 1.0


class Workers:
    """One run's use of an executor, which stays open afterwards."""

    def __init__(self, executor: Any, model: Model) -> None:
        self._executor, self._model = executor, model
        self._adapter = adapter_for(executor, model)
        self._done, self._seconds, self._repeating = 0, 0.0, False
        self._workers, self._counted = 0, -math.inf

    def close(self) -> None:
        self._adapter.close()

    @property
    def _count(self) -> int:
        if time.monotonic() > self._counted + _RECOUNT:
            self._workers, self._counted = workers_of(self._executor), time.monotonic()
        return self._workers

    def _task_size(self, count: int, width: int) -> int:
        workers, seconds = self._count, self._adapter.task_seconds
        least = math.ceil(count / (_TASKS_PER_WORKER * workers)) if self._model.vectorized else 1
        # Never more than have been timed: the first to finish may be a run that crashed at once.
        worthwhile = int(self._done * seconds / max(self._seconds, seconds))
        size = max(least, min(worthwhile, math.ceil(count / workers)))
        return size - 1 if size == width > 1 else size  # on a square batch, x[0] would pass

    @property
    def _most_running(self) -> int:
        """Tasks that are known to be too short are kept few, so that later ones can be longer."""
        short = self._seconds < self._done * self._adapter.task_seconds / 10
        return max(_TASKS_PER_WORKER * self._count, 0 if short else self._adapter.backlog)

    def again(self, x: Floats) -> Floats:
        """The values of samples that have been run before."""
        self._repeating = True
        try:
            parts = sorted(self.outcomes(x, True), key=lambda part: part[0])
        finally:
            self._repeating = False
        return np.concatenate([outcome.values for _, outcome in parts])

    def outcomes(self, x: Floats, thorough: bool) -> Iterator[tuple[int, Outcome]]:
        """The outcomes of consecutive parts of `x` as they finish, each with its first row."""
        suspects: list[range] = []
        yield from self._farmed(x, range(len(x)), thorough, suspects)
        # A worker's death is blamed on all its tasks. So these run one at a time, in halves.
        while suspects:
            rows, again = suspects.pop(), list[range]()
            yield from self._farmed(x, rows, thorough, again, len(rows))
            if again and len(rows) > 1:
                suspects += [rows[len(rows) // 2 :], rows[: len(rows) // 2]]
            elif again:
                error = RuntimeError("its worker died each time that it ran")
                yield rows[0], Outcome(np.full((1, *self._model.row), np.nan), (0, error))

    def _submit(self, x: Floats, parts: list[range], thorough: bool) -> list[Any]:
        pieces = [x[part.start : part.stop] for part in parts]
        if self._repeating:
            return [self._adapter.submit_again(piece) for piece in pieces]
        return self._adapter.submit_all(pieces, thorough)

    def _awaited(self, finished: "queue.SimpleQueue[Any]") -> list[Any]:
        """All tasks that have finished, once there is one."""
        while True:
            try:
                return [finished.get(timeout=_RECOUNT) for _ in range(max(1, finished.qsize()))]
            except queue.Empty:
                self._adapter.keep_alive()

    def _farmed(
        self, x: Floats, rows: range, thorough: bool, suspects: list[range], size: int = 0
    ) -> Iterator[tuple[int, Outcome]]:
        """Parts whose workers died go to `suspects`."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[int, tuple[Any, range]] = {}

        def watch(future: Any, part: range) -> None:
            running[id(future)] = future, part
            future.add_done_callback(finished.put)

        try:
            while running or rows:
                while rows and (room := self._most_running - len(running)) > 0 and finished.empty():
                    step = size or self._task_size(len(x), x.shape[1])
                    parts = [
                        rows[i : i + step]
                        for i in range(0, len(rows), step)[: min(room, self._count)]
                    ]
                    rows = rows[sum(map(len, parts)) :]
                    for future, part in zip(self._submit(x, parts, thorough), parts, strict=True):
                        watch(future, part)
                ready, errors = self._awaited(finished), []
                for future, answer in zip(ready, self._adapter.fetch(ready), strict=True):
                    part = running.pop(id(future))[1]
                    if answer is None:
                        watch(self._adapter.submit(x[part.start : part.stop], thorough, True), part)
                    elif not isinstance(answer, Exception):
                        self._done += len(part)
                        self._seconds += answer.seconds
                        yield part.start, answer.outcome
                    elif self._adapter.killed_its_workers(answer):
                        suspects.append(part)
                    else:
                        errors.append(answer)
                if errors:  # but what came with them has been passed on, for the checkpoint
                    raise errors[0]
        except futures.BrokenExecutor as error:
            raise ModelError(
                "A worker process died, which ends its whole pool. With checkpoint= and a new pool "
                "the same call resumes; a Dask Client replaces dead workers itself."
            ) from error
        finally:
            for future, _ in running.values():
                future.cancel()
