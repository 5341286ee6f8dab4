"""The second-order reliability method."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from relkit._files import PathLike
from relkit._types import Floats
from relkit.problems.problem import Problem
from relkit.regions.design_points import Point, find_design_points
from relkit.regions.planes import common_fields, described, union
from relkit.regions.surface import OutOfBudget, Surface
from relkit.results.approximation import (
    SormResult,
)
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run


@shared_arguments
def sorm(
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
) -> SormResult:
    """Correct `form` for the curvatures at each design point. The arguments are those of `form`.

    Without a `gradient`, the curvatures cost about ``d**2`` calls. Where they bend towards the
    origin too strongly for Hohenbichler's formula, the result is NaN and not converged.

    Examples
    --------
    >>> f"{rk.sorm(rk.benchmarks.get('hyperbolas').problem, n_starts=12).pf:.0e}"
    '8e-07'
    """
    arguments = dict(locals())
    with Run("sorm", arguments) as run:
        search = find_design_points(run, start, n_starts, gradient, step)
        doubt, first_order = (
            search.doubt,
            [described(run.space, p) for p in search.found],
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
        if not doubt and math.isnan(union(by_formula["hohenbichler"])):
            doubt = (
                "The limit state bends towards the origin too strongly for SORM, or is undefined "
                "around the design point. Use importance_sampling or subset_simulation."
            )
        return run.result(
            SormResult,
            pf_form=math.nan if search.out_of_budget else union(first_order),
            pf_breitung=union(by_formula["breitung"]),
            pf_hohenbichler=union(by_formula["hohenbichler"]),
            pf_tvedt=union(by_formula["tvedt"]),
            **common_fields(search, by_formula["hohenbichler"], doubt),
        )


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
