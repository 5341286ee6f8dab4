"""The first-order reliability method."""

from collections.abc import Callable
from typing import Any

from relkit._files import PathLike
from relkit.problems.problem import Problem
from relkit.regions.planes import common_fields, described
from relkit.regions.survey import find_design_points
from relkit.results.approximation import FormResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run


@shared_arguments
def form(
    problem: Problem,
    *,
    start: Any = None,
    n_starts: int | None = None,
    gradient: Callable[..., Any] | None = None,
    step: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> FormResult:
    """Approximate pf by the tangent plane at the most probable failure point.

    It takes few calls, but has no error bar. It can be far off for a curved limit state, above all
    with many inputs, and knows nothing of a design point that no start leads to. In a declared
    system, each mode is searched by itself, and modes in parallel for their joint design point.

    Parameters
    ----------
    problem : Problem
    start : dict or array_like, optional
        A physical point, or a list of them. The default, also for names left out, is the median.
    n_starts : int, optional
        How many searches in all. Further ones begin around the origin, to find other design points.
        The default is one for each `start`, or one. In a system, each cut set gets so many.
    gradient : callable, optional
        Called like the model, on one sample. It returns the derivatives with respect to all
        inputs in their order, or a dict of those that are not zero. It cannot serve the modes of
        a system, which take finite differences.
    step : float, optional
        The finite-difference step in standard normal space. Give one such as 0.1 for a model that
        is rounded or noisy; differences are then central, and the tolerances wider.

    Examples
    --------
    >>> problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(5, 1)}, lambda R, S: R - S)
    >>> result = rk.form(problem)
    >>> round(result.beta, 4), result.design_point.x.round(3)
    (3.5355, array([7.5, 7.5]))
    """
    arguments = dict(locals())
    with Run("form", arguments) as run:
        search = find_design_points(run, start, n_starts, gradient, step)
        points = [described(run.space, *found) for found in search.regions]
        return run.result(FormResult, **common_fields(search, points, search.doubt))
