"""The three kinds of executor, behind one way to hand over a task."""

import hashlib
import math
import os
import secrets
import sys
import threading
import time
import zlib
from collections import Counter
from concurrent import futures
from typing import Any

from relkit._types import Floats
from relkit.problems.outcomes import Model
from relkit.running import tasks
from relkit.running.lifelines import HeldFile
from relkit.running.surroundings import Surroundings

# A Dask task carries a model of up to so many bytes itself. Tasks that depend on a shared copy
# crowd onto the workers that hold it.
_LARGEST_INLINE = 100_000
# A cluster with no worker yet is expected to get so many.
_EXPECTED_WORKERS = 8
# For so many seconds, a cluster without workers is taken to be starting them.
_WAITED_IN_SILENCE = 120


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info")


def workers_of(executor: Any) -> int:
    """How many calls it runs at once, or will once it has grown."""
    if not _is_dask(executor):
        return getattr(executor, "_max_workers", None) or max(64, os.cpu_count() or 1)
    threads, cluster = executor.nthreads(), getattr(executor, "cluster", None)
    most = getattr(getattr(cluster, "_adaptive", None), "maximum", 0)
    planned = max(most if most < math.inf else _EXPECTED_WORKERS, len(getattr(cluster, "plan", ())))
    return int(max(sum(threads.values()), planned)) or _EXPECTED_WORKERS


def _pickled(model: Model) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps
    surroundings = Surroundings.of(model)
    try:
        return bytes(dumps((model, surroundings)))
    except Exception as error:
        cure = (
            "Compiled code runs on all cores without an executor. For other machines, call it from "
            "a Python function in a module that loads its library."
            if model.threaded
            else "Define it with `def` at the top of a module, install cloudpickle, or use a "
            "ThreadPoolExecutor."
        )
        raise TypeError(
            f"The model cannot be pickled for the executor's processes ({error}). {cure}"
        ) from error


def _answer_of(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error


class Threads:
    # A task should take so many seconds, to hide the cost of sending it.
    task_seconds = 0.01
    # So many tasks are kept waiting at least.
    backlog = 0

    def __init__(self, executor: Any, model: Model) -> None:
        self._executor, self._model, self._ended = executor, model, threading.Event()

    def submit(self, x: Floats, thorough: bool, with_model: bool) -> Any:
        return self._executor.submit(tasks.work, self._model, self._is_alive, x, thorough)

    def submit_all(self, parts: list[Floats], thorough: bool) -> list[Any]:
        return [self.submit(x, thorough, False) for x in parts]

    def fetch(self, finished: list[Any]) -> list[tasks.Answer | Exception | None]:
        """What each task returned or raised. None asks for it to be sent again."""
        return [_answer_of(future) for future in finished]

    def _is_alive(self) -> bool:
        return not self._ended.is_set()

    def submit_again(self, x: Floats) -> Any:
        """To a worker that has not had these samples again yet, where that can be chosen."""
        return self.submit(x, True, False)

    def killed_its_workers(self, error: Exception) -> bool:
        return False

    def keep_alive(self) -> None:
        """Called now and then while no task finishes."""

    def close(self) -> None:
        """Solvers that still run for it then end."""
        self._ended.set()


class _Processes(Threads):
    def __init__(self, executor: Any, model: Model) -> None:
        super().__init__(executor, model)
        self._pickle = _pickled(model)
        self._digest, self._file = hashlib.sha256(self._pickle).hexdigest(), HeldFile(self._pickle)

    def submit(self, x: Floats, thorough: bool, with_model: bool) -> Any:
        source = self._pickle if with_model else self._file.address
        return self._executor.submit(tasks.work_in_pool, self._digest, source, x, thorough)

    def close(self) -> None:
        self._file.close()


class _Dask(Threads):
    # A cluster that adapts grows by the work that it sees.
    task_seconds, backlog = 0.2, 1000

    def __init__(self, executor: Any, model: Model) -> None:
        super().__init__(executor, model)
        self._name, self._source = secrets.token_hex(16), _pickled(model)
        self._repeats: Counter[int] = Counter()
        self._cluster = getattr(executor, "cluster", None)
        self._staffed = time.monotonic()
        self._pinned, self._withdrawn = list[tuple[Any, str]](), set[str]()
        if len(self._source) > _LARGEST_INLINE:
            # A task's result, unlike scattered data, is rebuilt when its worker dies.
            self._source = executor.submit(bytes, self._source, pure=False)

    def submit_again(self, x: Floats) -> Any:
        """Left to itself, the scheduler sends a repeat to the same idle worker each time."""
        workers, tag = sorted(self._executor.nthreads()), zlib.crc32(x.tobytes())
        self._repeats[tag] += 1
        chosen = [workers[(tag + self._repeats[tag]) % len(workers)]] if workers else None
        future = self.submit(x, True, False, workers=chosen, allow_other_workers=bool(chosen))
        self._pinned += [(future, worker) for worker in chosen or ()]
        return future

    def submit(self, x: Floats, thorough: bool, with_model: bool, **options: Any) -> Any:
        return self.submit_all([x], thorough, **options)[0]

    def submit_all(self, parts: list[Floats], thorough: bool, **options: Any) -> list[Any]:
        """In one message. The scheduler learns how long tasks take by the start of their key."""
        keys = [f"relkit_{self._name[:8]}-{secrets.token_hex(16)}" for _ in parts]
        options |= {"digest": self._name, "pickled": self._source, "thorough": thorough}
        return list(self._executor.map(tasks.work_on_dask, parts, key=keys, **options))

    def fetch(self, finished: list[Any]) -> list[tasks.Answer | Exception | None]:
        """In one journey to the workers, unless a task raised."""
        try:
            return list(self._executor.gather(finished))
        except Exception:
            pairs = zip(finished, super().fetch(finished), strict=True)
            return [None if future.key in self._withdrawn else own for future, own in pairs]

    def killed_its_workers(self, error: Exception) -> bool:
        return type(error).__name__ == "KilledWorker"

    def keep_alive(self) -> None:
        """A cluster gives up on a worker that it finds dead twice, so samples may empty it.

        On a batch queue, its jobs may have been cancelled on purpose.
        """
        cluster: Any = self._cluster
        if type(cluster).__name__ == "LocalCluster" and len(cluster.workers) < len(cluster.plan):
            cluster.scale(len(cluster.plan))
        workers = self._executor.nthreads()
        self._pinned = [entry for entry in self._pinned if not entry[0].done()]
        for future, worker in self._pinned:
            if worker not in workers:  # Dask would wait for it, whatever others come
                self._withdrawn.add(future.key)
                future.cancel()
        if workers:
            self._staffed = time.monotonic()
        elif time.monotonic() > self._staffed + _WAITED_IN_SILENCE:
            self._staffed = math.inf
            print("relkit is waiting for the Dask cluster, which has no worker.", file=sys.stderr)


def adapter_for(executor: Any, model: Model) -> Threads:
    if _is_dask(executor):
        return _Dask(executor, model)
    if not isinstance(executor, futures.Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask Client, not "
            f"{type(executor).__name__}"
        )
    threads = isinstance(executor, futures.ThreadPoolExecutor)
    return (Threads if threads else _Processes)(executor, model)
