"""Importance sampling around design points."""

from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit.inputs.points import standard_points
from relkit.problems.problem import Problem
from relkit.regions.check import sample_and_check
from relkit.regions.survey import search_widely
from relkit.results.result import WeightedResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.mixtures import Mixture
from relkit.sampling.stopping import Goal


@shared_arguments
def importance_sampling(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    centers: Any = None,
    check: bool = True,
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
    n, target_cov
        As for `monte_carlo`, but `max_evals` defaults to 1e6 for a target. `n` does not count the
        searches' calls.
    centers : dict or array_like, optional
        A physical point, or a list of them, instead of the searches.
    check : bool
        Look for failure regions that the run has lost, and sample again with them. With False, this
        is the published algorithm and nothing more.

    Examples
    --------
    >>> round(rk.importance_sampling(rk.benchmarks.get("hyperbolas").problem, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    check = _checks.flag("check", check)
    goal = Goal(n, target_cov)
    with Run("importance_sampling", arguments, goal.default_budget) as run:
        doubt = None
        if centers is None:
            search = search_widely(run)
            # If the origin fails, it is the likeliest failure point itself.
            found = [r.u * any(p.beta > 0 for p in r.planes) for r, _ in search.regions]
            points = np.array(found or [np.zeros(run.space.dim)])
            doubt = search.doubt
            if run.definition.dynamic and search.shortfall:  # no target is worth pursuing
                doubt = doubt or search.shortfall
                goal = Goal(goal.n or 1000, None)
        else:
            points = standard_points(run.space, "centers", centers)
        shares = special.softmax(special.log_ndtr(-np.linalg.norm(points, axis=1)))
        mixture = Mixture(points, 0.9 * shares + 0.1 / len(points)).defended()
        return sample_and_check(
            run, mixture, goal, f"Sampled around {len(points)} centre(s).", doubt, check
        )
