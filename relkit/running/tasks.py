"""What runs in an executor's worker."""

import hashlib
import os
import pickle
import time
from pathlib import Path
from typing import NamedTuple

from relkit._types import Floats
from relkit.errors import ModelError
from relkit.problems.outcomes import Model, Outcome, run_model
from relkit.running.lifelines import Address, Lifeline, while_alive

_MOST_MODELS = 4

# In a worker process: the models last used, by the digest of their pickle.
_models: dict[str, Model] = {}


class Answer(NamedTuple):
    outcome: Outcome
    seconds: float


def work(model: Model, lifeline: Lifeline, x: Floats, thorough: bool) -> Answer:
    began = time.perf_counter()
    with while_alive(lifeline):
        return Answer(run_model(model, x, 1, thorough), time.perf_counter() - began)


def _work_remotely(model: Model, lifeline: Lifeline, x: Floats, thorough: bool) -> Answer:
    outcome, seconds = work(model, lifeline, x, thorough)
    if outcome.first_error:
        index, error = outcome.first_error
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:  # an exception that cannot travel would break the pool
            outcome = outcome._replace(first_error=(index, RuntimeError(repr(error))))
    return Answer(outcome, seconds)


def work_in_pool(digest: str, source: Address | bytes, x: Floats, thorough: bool) -> Answer | None:
    """`source` is the pickled model or its file. None asks for the model to be sent along."""
    if isinstance(source, bytes):
        return _work_remotely(_loaded(digest, source), lambda: True, x, thorough)
    if not os.path.exists(source.path):
        return None
    if (model := _models.get(digest)) is None:
        try:
            pickled = Path(source.path).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(pickled).hexdigest() != digest:
            return None
        model = _loaded(digest, pickled)
    return _work_remotely(model, source.is_held, x, thorough)


def work_on_dask(x: Floats, digest: str, pickled: bytes, thorough: bool) -> Answer:
    """The scheduler cancels a task when its client does so, or is gone."""
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return _work_remotely(_loaded(digest, pickled), lambda: task.state != "cancelled", x, thorough)


def _loaded(digest: str, pickled: bytes) -> Model:
    if (model := _models.get(digest)) is None:
        try:
            model, surroundings = pickle.loads(pickled)
        except Exception as error:
            raise ModelError(
                f"A worker could not load the model ({error!r}). Define it in a module that the "
                "workers can import, or install cloudpickle."
            ) from None
        surroundings.require_same()
        for oldest in list(_models)[: 1 - _MOST_MODELS]:
            _models.pop(oldest, None)
        _models[digest] = model
    return model
