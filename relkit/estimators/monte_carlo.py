"""Direct Monte Carlo simulation, in constant memory."""

from typing import Any, Literal

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit.inputs.designs import DESIGNS
from relkit.problems.problem import Problem
from relkit.results.result import Result
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.counting import count_failures
from relkit.sampling.stopping import Goal


@shared_arguments
def monte_carlo(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    design: Literal["random", "lhs", "sobol"] = "random",
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Estimate the failure probability by counting failures among independent samples.

    It assumes nothing about the model and its interval is exact, but a c.o.v. of 10% costs
    ``100 / pf`` calls. For rare failures use `subset_simulation`.

    Parameters
    ----------
    problem : Problem
    n : int, optional
        The number of samples.
    target_cov : float, optional
        Instead of `n`: sample until the coefficient of variation is this small. With neither,
        the target is 0.05. For a target, `max_evals` defaults to 1e8.
    design : {"random", "lhs", "sobol"}
        Independent samples, or 32 independent Latin hypercubes or scrambled Sobol sequences, whose
        scatter gives the error bar. They gain most with few inputs and a pf that is not small.

    Returns
    -------
    Result
        Its `failure_samples` are at most 100,000 failures, or as many as fit in 32 MB.

    Examples
    --------
    >>> problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(7, 1)}, lambda R, S: R - S)
    >>> round(rk.monte_carlo(problem, target_cov=0.005, rng=1).beta, 1)
    2.1
    """
    arguments = dict(locals())
    _checks.choice("design", design, DESIGNS)
    goal = Goal(n, target_cov, default_budget=10**8)
    with Run("monte_carlo", arguments, goal.default_budget) as run:
        return count_failures(run, goal, design)
