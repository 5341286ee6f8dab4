"""The first-order reliability method."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from relkit._files import PathLike
from relkit.estimators.design_points import Point, Search, find_design_points
from relkit.estimators.run import Run
from relkit.inputs.joint import Inputs
from relkit.problems.problem import Problem
from relkit.results.approximation import (
    NO_ERROR_BAR,
    DesignPoint,
    FormResult,
    NoInterval,
)
from relkit.results.intervals import Estimate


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
    with many inputs, and knows nothing of a design point that no start leads to.

    Parameters
    ----------
    problem : Problem
    start : dict or array_like, optional
        A physical point, or a list of them. The default, also for names left out, is the median.
    n_starts : int, optional
        How many searches in all. Further ones begin around the origin, to find other design points.
        The default is one for each `start`; without any, one, or several for a `series` system.
    gradient : callable, optional
        Called like the model, on one sample. It returns the derivatives with respect to all
        inputs in their order, or a dict of those that are not zero.
    step : float, optional
        The finite-difference step in standard normal space. Give one such as 0.1 for a model that
        is rounded or noisy; differences are then central, and the tolerances wider.
    threads, progress, max_evals
        As for `monte_carlo`.
    executor, checkpoint
        As for `monte_carlo`.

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
        points = [described(run.gate.inputs, point) for point in search.found]
        return run.result(FormResult, **common_fields(search, points, search.doubt))


def described(inputs: Inputs, point: Point) -> DesignPoint:
    alpha, importance = np.zeros((2, len(inputs)))
    slope = (
        point.alpha if inputs._factor is None else np.linalg.solve(inputs._factor.T, point.alpha)
    )
    alpha[inputs._random], importance[inputs._random] = point.alpha, slope**2 / (slope @ slope)
    u = point.beta * alpha
    shares = dict(zip(inputs._labels, importance.tolist(), strict=True))
    pf = float(special.ndtr(-point.beta))
    return DesignPoint(inputs.to_physical(u), u, point.beta, alpha, shares, pf)


def common_fields(
    search: Search, points: Sequence[DesignPoint], doubt: str | None
) -> dict[str, Any]:
    run, empty = search.surface.run, np.empty((0, search.dim))
    return {
        "doubt": doubt or search.shortfall,
        "note": f"Found {len(points)} design point{'s' * (len(points) != 1)}. {NO_ERROR_BAR}",
        "design_points": tuple(points),
        "failure_samples": run.failures(empty, np.arange(0), 0.0),
        "_estimate": Estimate(math.nan if doubt else union(points), math.nan, NoInterval()),
    }


def union(points: Sequence[DesignPoint]) -> float:
    """Ditlevsen's upper bound for the points' half-spaces. If the origin fails, for safety."""
    if not points or any(math.isnan(point.pf) for point in points):
        return math.nan
    safe_origin, total = points[0].beta >= 0, 0.0
    for i, point in enumerate(points):
        shared = max((overlap(point, other) for other in points[:i]), default=0.0)
        total += (point.pf if safe_origin else 1 - point.pf) * (1 - shared)
    return min(total, 1.0) if safe_origin else max(1 - total, 0.0)


def overlap(point: DesignPoint, other: DesignPoint) -> float:
    """The share of the space beyond one point's tangent plane that lies beyond the other's too."""
    rho = float(np.clip(point.alpha @ other.alpha, -1 + 1e-12, 1 - 1e-12))
    depths = -special.ndtri_exp(
        special.log_ndtr(-abs(point.beta)) + np.log(np.arange(0.5, 500) / 500)
    )
    return float(special.ndtr((rho * depths - abs(other.beta)) / math.sqrt(1 - rho**2)).mean())
