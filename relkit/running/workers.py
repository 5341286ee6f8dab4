"""Farming model calls out to an executor or a Dask client. Their scheduling is theirs."""

import hashlib
import math
import os
import pickle
import queue
import tempfile
import time
from collections.abc import Iterator
from concurrent import futures
from pathlib import Path
from typing import Any

from relkit._types import Floats
from relkit.errors import ModelError
from relkit.problems.outcomes import Model, Outcome, run_model

# A task should take long enough to hide the cost of sending it.
_TASK_SECONDS, _DASK_TASK_SECONDS = 0.01, 0.2
_TASKS_PER_WORKER = 4

# In a worker process: the models last used, by the digest of their pickle.
_models: dict[str, Model] = {}


def _work(model: Model, x: Floats, thorough: bool) -> tuple[Outcome, float]:
    began = time.perf_counter()
    outcome = run_model(model, x, 1, thorough)
    return outcome, time.perf_counter() - began


def _work_remotely(model: Model, x: Floats, thorough: bool) -> tuple[Outcome, float]:
    outcome, seconds = _work(model, x, thorough)
    if outcome.first_error:
        index, error = outcome.first_error
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:  # an exception that cannot travel would break the pool
            outcome = outcome._replace(first_error=(index, RuntimeError(repr(error))))
    return outcome, seconds


def _work_by_digest(
    digest: str, source: str | bytes, x: Floats, thorough: bool
) -> tuple[Outcome, float] | None:
    """`source` is the pickled model or its file. None asks for the model to be sent along."""
    if digest not in _models:
        try:
            pickled = Path(source).read_bytes() if isinstance(source, str) else source
        except OSError:
            return None
        if hashlib.sha256(pickled).hexdigest() != digest:
            return None
        try:
            model = pickle.loads(pickled)
        except Exception as error:
            raise ModelError(
                f"A worker could not load the model ({error!r}). Define it in a module that the "
                "workers can import, or install cloudpickle."
            ) from None
        if len(_models) > 3:
            del _models[next(iter(_models))]
        _models[digest] = model
    return _work_remotely(_models[digest], x, thorough)


def _pickled(model: Model) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps
    try:
        return bytes(dumps(model))
    except Exception as error:
        raise TypeError(
            f"The model cannot be pickled for the executor's processes ({error}). Define it with "
            "`def` at the top of a module, install cloudpickle, or use a ThreadPoolExecutor."
        ) from error


def workers_of(executor: Any) -> int:
    """How many calls it runs at once."""
    if hasattr(executor, "scheduler_info"):
        return max(1, sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", None) or max(64, os.cpu_count() or 1)


class Workers:
    """One run's use of an executor, which stays open afterwards."""

    def __init__(self, executor: Any, model: Model) -> None:
        self._executor, self._model = executor, model
        self._file: str | None = None
        self._done, self._seconds = 0, 0.0
        self._dask = hasattr(executor, "scheduler_info")
        if self._dask:
            # A task's result, unlike scattered data, is rebuilt when its worker dies.
            self._shared = executor.submit(pickle.loads, _pickled(model), pure=False)
        elif not isinstance(executor, futures.Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a Dask Client, not "
                f"{type(executor).__name__}"
            )
        elif not isinstance(executor, futures.ThreadPoolExecutor):
            self._pickle = _pickled(model)
            self._digest = hashlib.sha256(self._pickle).hexdigest()
            descriptor, self._file = tempfile.mkstemp(prefix="relkit-model-")
            with open(descriptor, "wb") as file:
                file.write(self._pickle)

    def close(self) -> None:
        if self._file:
            Path(self._file).unlink(missing_ok=True)

    def _submit(self, x: Floats, thorough: bool, with_model: bool) -> Any:
        if self._dask:
            return self._executor.submit(_work_remotely, self._shared, x, thorough, pure=False)
        if self._file is None:
            return self._executor.submit(_work, self._model, x, thorough)
        source = self._pickle if with_model else self._file
        return self._executor.submit(_work_by_digest, self._digest, source, x, thorough)

    def _task_size(self, count: int, workers: int, width: int) -> int:
        least = math.ceil(count / (_TASKS_PER_WORKER * workers)) if self._model.vectorized else 1
        seconds = _DASK_TASK_SECONDS if self._dask else _TASK_SECONDS
        # Never more than have been timed: the first to finish may be a run that crashed at once.
        worthwhile = int(self._done * seconds / max(self._seconds, seconds))
        size = max(least, min(worthwhile, math.ceil(count / workers)))
        return size - 1 if size == width > 1 else size  # on a square batch, x[0] would pass

    def outcomes(self, x: Floats, thorough: bool) -> Iterator[tuple[int, Outcome]]:
        """The outcomes of consecutive parts of `x` as they finish, each with its first row."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[int, tuple[Any, int, int]] = {}
        workers, start = workers_of(self._executor), 0

        def submit(first: int, stop: int, with_model: bool = False) -> None:
            future = self._submit(x[first:stop], thorough, with_model)
            running[id(future)] = future, first, stop
            future.add_done_callback(finished.put)

        try:
            while running or start < len(x):
                while start < len(x) and len(running) < _TASKS_PER_WORKER * workers:
                    stop = min(start + self._task_size(len(x), workers, x.shape[1]), len(x))
                    submit(start, stop)
                    start = stop
                future, first, stop = running.pop(id(finished.get()))
                if (answer := future.result()) is None:
                    submit(first, stop, with_model=True)
                    continue
                self._done, self._seconds = self._done + stop - first, self._seconds + answer[1]
                yield first, answer[0]
        except futures.BrokenExecutor as error:
            raise ModelError(
                "A worker process died, which ends its whole pool. With checkpoint= and a new pool "
                "the same call resumes; a Dask Client replaces dead workers itself."
            ) from error
        finally:
            for future, _, _ in running.values():
                future.cancel()
