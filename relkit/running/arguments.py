"""The arguments that all estimators share: their description, and their checks."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from relkit import _checks
from relkit._files import as_path
from relkit._resources import resolve_threads
from relkit._seeds import resolve_seed
from relkit.running.progress import Progress

Estimator = TypeVar("Estimator", bound=Callable[..., Any])

# Each one's type and description. Any of them may change when a run is resumed, but for `rng`.
SHARED = {
    "rng": (
        "int or numpy.random.Generator",
        "The default is a fresh seed. The result's `seed` repeats the run.",
    ),
    "threads": ("int", "The default is every core. The result does not depend on it."),
    "progress": ("bool", "The default shows a bar after a second, at a terminal or in a notebook."),
    "max_evals": ("int", "The most model calls. A run that it cuts short is not `converged`."),
    "executor": (
        "concurrent.futures.Executor or dask.distributed.Client",
        "Spreads the calls of a Python model over its workers. The result does not depend on it.",
    ),
    "checkpoint": (
        "path",
        "A file that gets every model value. If the run is cut short, the same call resumes it.",
    ),
}

_BEFORE_A_SECTION = re.compile(r"\n\n(?=[A-Z][\w ]+\n-{3,}\n)")
_PARAMETERS = "Parameters\n----------"


def shared_arguments(estimator: Estimator) -> Estimator:
    """Describe in its docstring the shared arguments that an estimator takes.

    The function stays the same object, and its signature stays written out for editors.
    """
    if estimator.__doc__ is None:
        return estimator
    sections = _BEFORE_A_SECTION.split(inspect.cleandoc(estimator.__doc__))
    if not any(section.startswith(_PARAMETERS) for section in sections):
        sections.insert(1, _PARAMETERS)
    place = next(i for i, section in enumerate(sections) if section.startswith(_PARAMETERS))
    for name in inspect.signature(estimator).parameters:
        if name in SHARED:
            sections[place] += "\n{} : {}, optional\n    {}".format(name, *SHARED[name])
    estimator.__doc__ = "\n\n".join(sections)
    return estimator


class Shared:
    """The shared arguments of one call, checked. An estimator may leave out any of them."""

    def __init__(
        self, method: str, arguments: Mapping[str, Any], default_budget: int | None
    ) -> None:
        given = {name: arguments.get(name) for name in SHARED}
        budget = default_budget if given["max_evals"] is None else given["max_evals"]
        self.max_evals = math.inf if budget is None else _checks.count("max_evals", budget)
        self.progress = Progress(given["progress"], method, " calls")
        rng = arguments.get("rng", 0)  # a method that does not sample is the same every time
        self.seed, self.seed_given = resolve_seed(rng), rng is not None
        self.threads = resolve_threads(given["threads"])
        self.executor, path = given["executor"], given["checkpoint"]
        self.checkpoint = None if path is None else as_path("checkpoint", path)
