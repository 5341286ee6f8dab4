"""Importance sampling around design points."""

from typing import Any

import numpy as np
from scipy import special

from relkit._files import PathLike
from relkit._seeds import RNG
from relkit.estimators.design_points import search_widely
from relkit.estimators.mixture_sampling import finish
from relkit.estimators.mixtures import Mixture
from relkit.estimators.run import Run
from relkit.estimators.stopping import Goal
from relkit.estimators.weighted import DEFAULT_BUDGET
from relkit.problems.problem import Problem
from relkit.results.result import WeightedResult


def importance_sampling(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    centers: Any = None,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> WeightedResult:
    """Sample around all design points that several searches find, or around given centres.

    A tenth of the samples is spread widely, which with few inputs covers what the searches missed.

    Parameters
    ----------
    problem : Problem
    n, target_cov, rng, threads, progress
        As for `monte_carlo`. `n` does not count the searches' calls.
    centers : dict or array_like, optional
        A physical point, or a list of them, instead of the searches.
    max_evals : int, optional
        The most model calls. For a `target_cov` the default is 1e6.
    executor, checkpoint
        As for `monte_carlo`.

    Examples
    --------
    >>> round(rk.importance_sampling(rk.benchmarks.get("hyperbolas").problem, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    goal = Goal(n, target_cov, DEFAULT_BUDGET)
    with Run("importance_sampling", arguments, goal.default_budget) as run:
        inputs, doubt = run.gate.inputs, None
        if centers is None:
            search = search_widely(run)
            # If the origin fails, it is the likeliest failure point itself.
            found = [point.u * (point.beta > 0) for point in search.found]
            points = np.array(found or [np.zeros(inputs.dim)])
            doubt = search.doubt or search.shortfall
            if search.shortfall:  # no target is worth pursuing
                goal = Goal(goal.n or 1000, None, DEFAULT_BUDGET)
        else:
            points = run.standard_points("centers", centers)
        shares = special.softmax(special.log_ndtr(-np.linalg.norm(points, axis=1)))
        mixture = Mixture(points, 0.9 * shares + 0.1 / len(points)).defended()
        return finish(run, mixture, goal, f"Sampled around {len(points)} centre(s).", doubt)
