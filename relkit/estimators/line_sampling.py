"""Line sampling: exact integration along random parallel lines."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit._types import Floats
from relkit.errors import quietly
from relkit.inputs.points import standard_points
from relkit.problems.problem import Problem
from relkit.regions.check import checked
from relkit.regions.cut_sets import Region
from relkit.regions.folds import rare_origins
from relkit.regions.planes import described
from relkit.regions.survey import search_widely
from relkit.results.approximation import DesignPoint
from relkit.results.result import WeightedResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.lines import grid_between, integrate_lines, weighed
from relkit.sampling.rays import EXTRA_CALLS, Lines, Segments
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch


@shared_arguments
def line_sampling(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    towards: Any = None,
    spacing: float = 1.5,
    check: bool = True,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> WeightedResult:
    """Integrate exactly along random lines that are parallel to the direction of failure.

    It is very precise for a limit state that is nearly a plane, with any number of inputs. It
    misses failure regions that lie across that direction, and says so if its search finds one.

    Parameters
    ----------
    problem : Problem
    n, target_cov
        As for `importance_sampling`. `n` counts lines, each of which takes about 15 calls.
    towards : dict or array_like, optional
        A physical point near the limit state. The default is the design point.
    spacing : float
        Of the points tried on each line, in standard deviations. Thinner regions may be missed.
    check : bool
        Look for failure regions that the run has lost, and flag it. With False, this is the
        published algorithm and nothing more.

    Examples
    --------
    >>> f"{rk.line_sampling(rk.benchmarks.get('linear_1000').problem, rng=1).pf:.2e}"
    '1.27e-10'
    """
    arguments = dict(locals())
    check = _checks.flag("check", check)
    goal = Goal(n, target_cov)
    with Run("line_sampling", arguments, goal.default_budget) as run:
        doubt, region, dim = None, None, run.space.dim
        if towards is None:
            search = search_widely(run)
            points = [described(run.space, *found) for found in search.regions]
            doubt = search.doubt or search.shortfall or _other_regions(points)
            target = 5 * np.eye(dim)[0]
            if points:
                region = search.regions[0][0]
                target = (
                    max(abs(points[0].beta), 1)
                    * run.space.without_constants(points[0].alpha[None])[0]
                )
        else:
            target = standard_points(run.space, "towards", towards)[0]
        distance = float(np.linalg.norm(target))
        if distance == 0:
            raise ValueError("towards is the median itself, which gives no direction")
        direction, source = target / distance, Source(run, "lines")
        grid = grid_between(-distance - 3, distance + 3, spacing)

        def trace(count: int) -> tuple[Batch, Lines]:
            z = source.normals(count)
            lines = Lines(
                run, z - np.einsum("ij,j->i", z, direction)[:, None] * direction, direction
            )
            side, tails = _tails_of(segments := lines.failing(grid))
            return weighed(lines, segments, tails, lambda p, i: -side[i] * special.ndtri(p), source)

        rare = partial(_rare_lines, run, region, direction, grid) if check and region else None
        with quietly():
            result, unseen = integrate_lines(
                run, goal, trace, grid, lambda t: special.ndtr(-t), doubt, rare=rare
            )
        return checked(run, result, check, allowed_for=2 * unseen)


def _tails_of(segments: Segments) -> tuple[Floats, tuple[Floats, Floats]]:
    """Probabilities are differences of the tail that the segment lies in."""
    side = np.where(segments.low > -segments.high, 1.0, -1.0)
    return side, (special.ndtr(-side * segments.low), special.ndtr(-side * segments.high))


def _rare_lines(run: Run, region: Region, direction: Floats, grid: Floats) -> tuple[Floats, Floats]:
    origins, shares = rare_origins(run.space, region, direction)
    if len(origins) == 0 or not run.affords(len(origins) * (len(grid) + EXTRA_CALLS)):
        return shares[:0], shares[:0]
    segments = (lines := Lines(run, origins, direction)).failing(grid)
    weights = np.zeros(len(origins))
    np.add.at(weights, segments.line, np.abs(np.subtract(*_tails_of(segments)[1])))
    weights[[line for line, _ in lines.undefined]] = 0
    return weights, shares


def _other_regions(points: list[DesignPoint]) -> str | None:
    nearest, *others = points
    across = [point for point in others if abs(point.alpha @ nearest.alpha) < 0.9]
    if sum(min(p.pf, 1 - p.pf) for p in across) < 0.01 * min(nearest.pf, 1 - nearest.pf):
        return None
    return (
        f"There are {len(across)} more design point(s) across the direction of the lines, which "
        "the lines will miss. Use importance_sampling."
    )
