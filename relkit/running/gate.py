"""The one place where models are called, counted and checked."""

import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from relkit._resources import threads_for
from relkit._types import Floats, Indices
from relkit.problems.definition import Definition
from relkit.problems.tree import Tree
from relkit.results.bias import Bias
from relkit.results.failures import Failures
from relkit.running.journal import Journal

Scores = TypeVar("Scores", float, Floats)

_SLICE_SECONDS = 0.05
_VARIATE_SECONDS = 3e-9


@dataclass
class Services:
    """What a run lends its gate, and the runs within it."""

    threads: int = 1
    report: Callable[[int], None] = lambda calls: None
    executor: Any = None
    journal: Journal | None = None
    n_errors: int = 0
    first_error: str = ""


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


class Gate(ABC):
    """One run's access to a model.

    Estimators hand over points in standard normal space and get *scores*: the model's values,
    negated where failure is an exceedance, so that lower is always nearer to failure. The gate
    tells which of them fail.
    """

    def __init__(self, definition: Definition, batch_size: int, services: Services) -> None:
        self.space, self.criterion = definition.space, definition.criterion
        self.batch_size = self.fresh_batch_size = batch_size
        self.services = services
        self.threads = services.threads
        self.n_evals = 0
        self.failed_points: list[Floats] = []  # the first few failed runs that counted
        if services.journal is not None:
            services.journal.choose_probes(self.criterion.sign)

    @property
    def cost(self) -> float:
        """The work so far, in whole model calls."""
        return self.n_evals

    def scores(self, u: Floats) -> Floats:
        """Call the model on points ``(n, dim)``."""
        return self.evaluate_trusted(np.ascontiguousarray(u, float), np.arange(len(u)))

    def fails(self, scores: Floats | float) -> Any:
        """Which of these scores mean failure."""
        return scores <= self.criterion.limit

    def margins(self, scores: Scores) -> Scores:
        """How far these scores lie from failure, in the model's units. Zero or less fails."""
        return scores - self.criterion.limit

    def scores_at(self, margins: Scores) -> Scores:
        """The way back from `margins`."""
        return margins + self.criterion.limit

    def values(self, scores: Scores) -> Scores:
        """The model's own values for these scores. It turns values into scores as well."""
        return self.criterion.sign * scores

    def down_to_failure(self, score: float) -> float:
        """This score, or the highest one that fails if that is higher."""
        return max(self.criterion.limit, score)

    def evaluate(self, u: Floats, rows: Indices) -> Floats:
        """The scores of the given rows of `u`."""
        if len(rows) and not 0 <= rows.min() <= rows.max() < len(u):
            raise ValueError(f"rows must lie between 0 and {len(u) - 1}")
        return self.evaluate_trusted(u, rows)

    @abstractmethod
    def evaluate_trusted(self, u: Floats, rows: Indices) -> Floats:
        """The same for rows known to exist. Checking those of a kernel would slow a small run."""

    @abstractmethod
    def evaluate_fresh(self, key: bytes, first: int, count: int) -> Floats:
        """The scores of up to `fresh_batch_size` independent samples, which `draw` builds again."""

    @abstractmethod
    def draw(self, key: bytes, streams: Indices, u: Floats, rows: Indices) -> None:
        """Write the independent samples numbered `streams` to the given rows of `u`."""

    def close(self, failed: bool) -> None:  # noqa: B027
        """Release what the run held. If it `failed`, end the work still under way."""

    def probe(self, u: Floats) -> Floats:
        """Margins for points that only explore. A failed run is NaN, and never stops the run."""
        return self.margins(self.scores(u))

    @property
    def in_own_units(self) -> bool:
        """False while the modes are `rescaled`."""
        return True

    def tree(self) -> Tree | None:
        """How the modes are joined, if the problem declares a system."""
        return None

    def probe_modes(self, u: Floats) -> Floats:
        """Like `probe`, with a column for each mode of the `tree`, at one call a point."""
        return self.probe(u)[:, None]

    def rescaled(self, scales: Floats | None) -> contextlib.AbstractContextManager[None]:
        """Within it, scores are those of the `tree` with its modes' margins divided by these."""
        return contextlib.nullcontext()

    def bias(self, pf: float, failures: Failures) -> Bias | None:
        """What the model's own discretisation does to this result, if the gate can tell."""
        return None

    def errors_among(self, u: Floats) -> Indices:
        """Which of these failure samples are failed runs."""
        return np.arange(0)

    def _count(self, calls: int) -> None:
        self.n_evals += calls
        self.services.report(self.n_evals)
