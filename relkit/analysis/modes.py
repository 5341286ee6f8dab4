"""Which modes of a system fail."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relkit._files import PathLike
from relkit.inputs.space import Space
from relkit.problems.criterion import Criterion
from relkit.problems.problem import Problem, definition_of, problem_over
from relkit.problems.systems import SystemModel
from relkit.results import text
from relkit.results.failures import Failures
from relkit.results.result import Result, checked_failures
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run

# A sample on the boundary may round either way.
_LEAST_FAILING = 0.99


@dataclass(frozen=True, repr=False)
class FailureModes(text.Summarised):
    """Each mode's share of a system's failures. Modes can fail together, so shares can sum past 1.

    Attributes
    ----------
    share, std_error : dict
        By the mode's keyword or position; within a nested system, by a tuple of those. Failed
        runs that count as failures stand under ``"failed runs"``.
    n_evals : int
        The calls of each mode that this took.
    high : dict
        The upper end of each share's 95% interval, which holds for a mode that no sample shows too.
    """

    share: dict[Any, float]
    std_error: dict[Any, float]
    n_evals: int
    high: dict[Any, float] = field(default_factory=dict)

    def _summary(self) -> text.Summary:
        names = [" / ".join(map(str, k)) if isinstance(k, tuple) else str(k) for k in self.share]
        shares, errors = ([f"{v:.3f}" for v in t.values()] for t in (self.share, self.std_error))
        columns = {"mode": names, "share of failures": shares, "std error": errors}
        columns["at most"] = [f"{high:.3f}" for high in self.high.values()]
        notes = ["Modes can fail together, so the shares can add up to more than 1."]
        return text.Summary("Failure modes", columns=columns, notes=notes)


@shared_arguments
def failure_modes(
    problem: Problem,
    result: Result,
    *,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> FailureModes:
    """The probability that each mode fails, given that the system does.

    This evaluates each failure sample once more.

    Parameters
    ----------
    problem : Problem
        Of `series` or `parallel` modes, or with a `system` of outputs.
    result : Result
        Of any sampling method on that problem.

    Examples
    --------
    >>> model = rk.series(low=lambda x: x[:, 0] + 2, high=lambda x: 3 - x[:, 0])
    >>> problem = rk.Problem(rk.StandardNormal(1), model)
    >>> round(rk.failure_modes(problem, rk.monte_carlo(problem, n=10**6, rng=1)).share["low"], 1)
    0.9
    """
    arguments = {name: value for name, value in locals().items() if name != "result"}
    definition = definition_of(problem)
    if definition.system is None and not isinstance(definition.model, SystemModel):
        raise TypeError(
            "problem must be a rk.Problem whose model is rk.series or rk.parallel, or with system="
        )
    samples = checked_failures(result, len(problem.inputs))
    if not _same_inputs(definition.space, samples):
        arguments["problem"] = problem_over(problem, samples.space)
    with Run("failure_modes", arguments) as run:
        table, tree = run.gate.probe_modes(samples.u), run.gate.tree()
    margins = tree.values(table, Criterion.of(None), True) if tree else {(): table[:, 0]}
    whole = margins.pop(())
    crashed = np.isnan(whole) & (definition.on_error == "fail")
    if np.mean((whole <= 0) | crashed) < _LEAST_FAILING:
        raise ValueError("result belongs to another problem: its failure samples do not fail here")
    failed = {path[0] if len(path) == 1 else path: each <= 0 for path, each in margins.items()}
    if crashed.any():
        failed["failed runs"] = crashed
    share, error = samples.shares(np.column_stack(list(failed.values())).astype(float))
    high = samples.share_bounds(share, error)
    error = np.where(share > 0, error, high / 2)
    share_of, error_of, high_of = (
        dict(zip(failed, a.tolist(), strict=True)) for a in (share, error, high)
    )
    return FailureModes(share_of, error_of, len(samples), high_of)


def _same_inputs(space: Space, samples: Failures) -> bool:
    """A loaded result may hold only a table of a distribution, so the problem's own is better."""
    if space.dim != samples.space.dim:
        return False
    return np.allclose(space.physical(samples.u[:10]), samples.x[:10], rtol=1e-9, atol=0)
