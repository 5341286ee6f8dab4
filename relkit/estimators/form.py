"""The first- and second-order reliability methods."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._types import Floats
from relkit.estimators.design_points import AXES_UP_TO, Point, Search
from relkit.estimators.run import Run
from relkit.estimators.surface import OutOfBudget, Surface
from relkit.inputs.joint import Inputs
from relkit.problems.problem import Problem
from relkit.results.approximation import (
    NO_ERROR_BAR,
    DesignPoint,
    FormResult,
    NoInterval,
    SormResult,
)
from relkit.results.intervals import Estimate


def form(
    problem: Problem,
    *,
    start: Any = None,
    starts: int = 1,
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
    starts : int
        How many searches in all. Further ones begin around the origin, to find other design points.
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
        search = find_design_points(run, start, starts, gradient, step)
        points = [_described(run.gate.inputs, point) for point in search.found]
        return run.result(FormResult, **_common_fields(run, points, doubt_about(search)))


def sorm(
    problem: Problem,
    *,
    start: Any = None,
    starts: int = 1,
    gradient: Callable[..., Any] | None = None,
    step: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> SormResult:
    """Correct `form` for the curvatures at each design point. The arguments are those of `form`.

    Without a `gradient`, the curvatures cost about ``d**2`` calls. Where they bend towards the
    origin too strongly for Hohenbichler's formula, the result is NaN and not converged.

    Examples
    --------
    >>> f"{rk.sorm(rk.benchmarks.get('hyperbolas').problem, starts=12).pf:.0e}"
    '8e-07'
    """
    arguments = dict(locals())
    with Run("sorm", arguments) as run:
        search = find_design_points(run, start, starts, gradient, step)
        doubt, first_order = (
            doubt_about(search),
            [_described(run.gate.inputs, p) for p in search.found],
        )
        try:
            curvatures = [_curvatures(search.surface, point) for point in search.found]
        except OutOfBudget:
            curvatures, doubt = (
                [],
                f"max_evals={max_evals} does not cover the curvatures. Raise it.",
            )
        by_formula = {
            name: [
                dataclasses.replace(
                    point, pf=_second_order(point.beta, kappa, name), curvatures=kappa
                )
                for point, kappa in zip(first_order, curvatures, strict=False)
            ]
            for name in ("breitung", "hohenbichler", "tvedt")
        }
        if not doubt and math.isnan(_union(by_formula["hohenbichler"])):
            doubt = (
                "The limit state bends towards the origin too strongly for SORM, or is undefined "
                "around the design point. Use importance_sampling or subset_simulation."
            )
        return run.result(
            SormResult,
            pf_form=math.nan if search.out_of_budget else _union(first_order),
            pf_breitung=_union(by_formula["breitung"]),
            pf_hohenbichler=_union(by_formula["hohenbichler"]),
            pf_tvedt=_union(by_formula["tvedt"]),
            **_common_fields(run, by_formula["hohenbichler"], doubt),
        )


def find_design_points(
    run: Run, start: Any, starts: int, gradient: Callable[..., Any] | None, step: float | None
) -> Search:
    search = Search(Surface(run, gradient, step))
    given = [] if start is None else list(standard_points("start", start, run.gate.inputs))
    search.run(given, _checks.count("starts", starts, maximum=10_000))
    return search


def search_widely(run: Run) -> Search:
    """For the sampling methods, which should know of every design point."""
    dim = run.gate.inputs.dim
    return find_design_points(run, None, 3 * dim + 8 if dim <= AXES_UP_TO else 4, None, None)


def doubt_about(search: Search) -> str | None:
    if search.out_of_budget:
        return "max_evals ended the search for design points. Raise it."
    if search.found:
        return None
    return (
        f"No design point was found: {search.failures[-1]}. "
        "Try another start or step, or subset_simulation."
    )


def standard_points(name: str, points: Any, inputs: Inputs) -> Floats:
    """The user's physical point, or list of points, as rows in the estimators' space."""
    medians = inputs.to_physical(np.zeros(len(inputs)))

    def complete(point: Any) -> Any:
        if not isinstance(point, Mapping):
            return point
        if unknown := set(point) - set(inputs._labels):
            raise ValueError(f"{name} names {unknown.pop()!r}, which is not an input")
        return [point.get(label, x) for label, x in zip(inputs._labels, medians, strict=True)]

    listed = list(map(complete, points)) if isinstance(points, list | tuple) else complete(points)
    x = inputs._points(name, listed).reshape(-1, len(inputs))
    if len(x) == 0:
        raise ValueError(f"{name} is empty")
    return np.ascontiguousarray(inputs.to_standard(x)[:, inputs._random])


def _described(inputs: Inputs, point: Point) -> DesignPoint:
    alpha, importance = np.zeros((2, len(inputs)))
    slope = (
        point.alpha if inputs._factor is None else np.linalg.solve(inputs._factor.T, point.alpha)
    )
    alpha[inputs._random], importance[inputs._random] = point.alpha, slope**2 / (slope @ slope)
    u = point.beta * alpha
    shares = dict(zip(inputs._labels, importance.tolist(), strict=True))
    pf = float(special.ndtr(-point.beta))
    return DesignPoint(inputs.to_physical(u), u, point.beta, alpha, shares, pf)


def _common_fields(run: Run, points: Sequence[DesignPoint], doubt: str | None) -> dict[str, Any]:
    empty = np.empty((0, run.gate.inputs.dim))
    return {
        "doubt": doubt,
        "note": f"Found {len(points)} design point{'s' * (len(points) != 1)}. {NO_ERROR_BAR}",
        "design_points": tuple(points),
        "failure_samples": run.failures(empty, np.arange(0), 0.0),
        "_estimate": Estimate(math.nan if doubt else _union(points), math.nan, NoInterval()),
    }


def _union(points: Sequence[DesignPoint]) -> float:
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


def _curvatures(surface: Surface, point: Point) -> Floats:
    basis = np.linalg.qr(point.alpha[:, None], mode="complete")[0].T[1:]
    hessian = surface.hessian(point.u, point.margin, basis) / np.linalg.norm(point.slope)
    if np.isnan(hessian).any():
        return np.full(len(basis), np.nan)
    return np.linalg.eigvalsh(hessian if point.beta >= 0 else -hessian)


def _second_order(beta: float, kappa: Floats, formula: str) -> float:
    """The probability beyond the paraboloid, or its complement if the origin fails."""
    b = abs(beta)
    tail, density = float(special.ndtr(-b)), math.exp(-b * b / 2) / math.sqrt(2 * math.pi)

    def factor(radius: complex) -> float:
        terms = 1 + radius * kappa
        if not np.all(terms.real > 0):
            return math.nan
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.exp(-np.log(terms).sum() / 2).real)

    if formula == "hohenbichler":
        beyond = tail * factor(math.sqrt(2 / math.pi) / special.erfcx(b / math.sqrt(2)))
    else:
        beyond = tail * factor(b)
    if formula == "tvedt":
        corrections = factor(b) - factor(b + 1) + (b + 1) * (factor(b) - factor(b + 1j))
        beyond += (b * tail - density) * corrections
    if not 0 <= beyond <= 1:
        return math.nan
    return beyond if beta >= 0 else 1 - beyond
