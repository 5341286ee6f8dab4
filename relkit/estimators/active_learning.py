"""A surrogate that learns a dear model, and is audited."""

from typing import Any

from relkit._files import PathLike
from relkit._seeds import RNG
from relkit.problems.problem import Problem
from relkit.running.arguments import shared_arguments
from relkit.sampling.stopping import Goal
from relkit.surrogates.calls import batch_for
from relkit.surrogates.result import ActiveResult
from relkit.surrogates.study import study

_DEFAULT_BUDGET = 100_000


@shared_arguments
def active_learning(
    problem: Problem,
    *,
    target_cov: float = 0.05,
    batch: int | None = None,
    known: tuple[Any, Any] | None = None,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> ActiveResult:
    """Estimate pf of a dear model, in one or two hundred calls if it is smooth.

    A Gaussian process learns the model where that decides pf. Fresh calls then audit it, so the
    interval includes its error. If the model cannot be learnt, importance sampling takes over, for
    a thousand calls or up to a hundred times that, and the message says so.

    Parameters
    ----------
    problem : Problem
    target_cov : float
        The coefficient of variation to reach, within 100,000 calls unless `max_evals` says
        otherwise. A budget with no room for the audit gives a result that is not `audited`.
    batch : int, optional
        Points are called in multiples of this, up to 200. The default is as many as the executor
        or the solver runs at once, up to 64. The result depends on it.
    known : (x, values), optional
        Runs that you already have: points ``(n, d)``, and the model's values there, with NaN for a
        failed run. A system takes a column for each mode, or a dict. They count as no calls.

    Examples
    --------
    >>> result = rk.active_learning(rk.benchmarks.get("axial_bar").problem, rng=1)
    >>> result.audited, result.n_evals < 200
    (True, True)
    """
    arguments = dict(locals())
    goal = Goal(None, target_cov, _DEFAULT_BUDGET)
    arguments["batch"] = batch_for(problem, batch, executor, checkpoint, "active_learning")
    return study("active_learning", arguments, goal, known)
