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
from relkit.regions.cut_sets import Region
from relkit.regions.planes import common_fields, described, union
from relkit.regions.surface import OutOfBudget
from relkit.regions.survey import find_design_points
from relkit.results.approximation import DesignPoint, SormResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run

# A mode with less than this share of the likeliest one's probability is not worth d**2 calls.
_NEGLIGIBLE = 1e-5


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
        doubt, regions = search.doubt, search.regions
        first_order = [described(run.space, *found) for found in regions]
        least = _NEGLIGIBLE * max((point.pf for point in first_order), default=0)
        try:
            curvatures = [
                _curvatures(region) if point.pf > least or not point.modes else None
                for (region, _), point in zip(regions, first_order, strict=True)
            ]
        except OutOfBudget:
            curvatures, doubt = (
                [],
                f"max_evals={max_evals} does not cover the curvatures. Raise it.",
            )
        by_formula = {
            name: [
                _corrected(point, kappa, name)
                for point, kappa in zip(first_order, curvatures, strict=False)
            ]
            for name in ("breitung", "hohenbichler", "tvedt")
        }
        if not doubt and math.isnan(union(by_formula["hohenbichler"])):
            doubt = (
                "The limit state bends towards the origin too strongly for SORM, or is undefined "
                "or too rough around the design point. Use estimate."
            )
        return run.result(
            SormResult,
            pf_form=math.nan if search.out_of_budget else union(first_order),
            pf_breitung=union(by_formula["breitung"]),
            pf_hohenbichler=union(by_formula["hohenbichler"]),
            pf_tvedt=union(by_formula["tvedt"]),
            **common_fields(search, by_formula["hohenbichler"], doubt),
        )


def _curvatures(region: Region) -> Floats:
    """Within the surface, or the edge on which several meet, along the inputs that act on it."""
    surface, active = region.surface, region.surface.active
    if len(region.touching) == 0:
        return np.empty(0)
    tangents = np.linalg.qr(region.touching[:, active].T, mode="complete")[0].T
    basis = np.zeros((len(active), len(region.u)))
    basis[:, active] = tangents
    if len(basis := basis[len(region.touching) :]) == 0:
        return np.empty(0)
    size, distance = float(np.linalg.norm(region.slope)), float(np.linalg.norm(region.u))
    hessian = surface.hessian(region.u, region.margin, basis, size / max(distance, 1)) / size
    if np.isnan(hessian).any():
        return np.full(len(basis), np.nan)
    return np.linalg.eigvalsh(hessian if region.slope @ region.u <= 0 else -hessian)


def _corrected(point: DesignPoint, kappa: Floats | None, formula: str) -> DesignPoint:
    """A corner's probability gets the factor that a plane's would at its distance."""
    if kappa is None:
        return point
    pf = _second_order(point.beta, kappa, formula)
    if point.planes is not None:
        pf = point.pf * pf / special.ndtr(-point.beta)
    return dataclasses.replace(point, pf=float(pf), curvatures=kappa)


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
