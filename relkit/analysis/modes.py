"""Which modes of a system fail."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relkit._resources import resolve_threads, threads_for
from relkit.problems.problem import Problem, definition_of
from relkit.problems.systems import SystemModel
from relkit.results import text
from relkit.results.result import Result, checked_failures


@dataclass(frozen=True, repr=False)
class FailureModes(text.Summarised):
    """Each mode's share of a system's failures. Modes can fail together, so shares can sum past 1.

    Attributes
    ----------
    share, std_error : dict
        By the mode's keyword or position; within a nested system, by a tuple of those.
    n_evals : int
        The calls of each mode that this took.
    """

    share: dict[Any, float]
    std_error: dict[Any, float]
    n_evals: int

    def _summary(self) -> text.Summary:
        names = [" / ".join(map(str, k)) if isinstance(k, tuple) else str(k) for k in self.share]
        shares, errors = ([f"{v:.3f}" for v in t.values()] for t in (self.share, self.std_error))
        columns = {"mode": names, "share of failures": shares, "std error": errors}
        notes = ["Modes can fail together, so the shares can add up to more than 1."]
        return text.Summary("Failure modes", columns=columns, notes=notes)


def failure_modes(problem: Problem, result: Result) -> FailureModes:
    """The probability that each mode fails, given that a `series` or `parallel` system does.

    This evaluates each failure sample once more.

    Examples
    --------
    >>> model = rk.series(low=lambda x: x[:, 0] + 2, high=lambda x: 3 - x[:, 0])
    >>> problem = rk.Problem(rk.StandardNormal(1), model)
    >>> round(rk.failure_modes(problem, rk.monte_carlo(problem, n=10**6, rng=1)).share["low"], 1)
    0.9
    """
    definition = definition_of(problem)
    if not isinstance(model := definition.model, SystemModel):
        raise TypeError("problem must be a rk.Problem whose model is rk.series or rk.parallel")
    samples, size = checked_failures(result, len(problem.inputs)), definition.batch_size
    threads = threads_for(samples.x.size, resolve_threads(None))
    batches = [
        model.all_values(samples.x[start : start + size], threads)
        for start in range(0, len(samples), size)
    ]
    values = np.vstack([np.column_stack(list(batch.values())) for batch in batches])
    failed = definition.criterion.met_by(values)
    failed[:, -1] |= np.isnan(values[:, -1]) & (definition.on_error == "fail")
    if failed[:, -1].mean() < 0.99:  # a sample on the boundary may round either way
        raise ValueError("result belongs to another problem: its failure samples do not fail here")
    share, error = samples.shares(failed[:, :-1].astype(float))
    keys = [path[0] if len(path) == 1 else path for path in batches[0] if path]
    share_of, error_of = (dict(zip(keys, a.tolist(), strict=True)) for a in (share, error))
    return FailureModes(share_of, error_of, len(samples))
