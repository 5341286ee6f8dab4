"""The tangent planes at design points, and the probability beyond them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from relkit.inputs.space import Space
from relkit.regions.design_points import Point, Search
from relkit.results.approximation import (
    NO_ERROR_BAR,
    DesignPoint,
    NoInterval,
)
from relkit.results.intervals import Estimate


def described(space: Space, point: Point) -> DesignPoint:
    """The point as users see it, with an entry for every input."""
    slope = point.alpha if space.factor is None else np.linalg.solve(space.factor.T, point.alpha)
    alpha, importance = space.with_constants(np.array([point.alpha, slope**2 / (slope @ slope)]))
    x = space.physical(point.beta * point.alpha[None])[0]
    shares = dict(zip(space.labels, importance.tolist(), strict=True))
    pf = float(special.ndtr(-point.beta))
    return DesignPoint(x, point.beta * alpha, point.beta, alpha, shares, pf)


def common_fields(
    search: Search, points: Sequence[DesignPoint], doubt: str | None
) -> dict[str, Any]:
    run, empty = search.surface.run, np.empty((0, search.dim))
    return {
        "doubt": doubt or search.shortfall,
        "note": f"Found {len(points)} design point{'s' * (len(points) != 1)}. {NO_ERROR_BAR}",
        "design_points": tuple(points),
        "failure_samples": run.failures(empty, np.arange(0), 0.0),
        "estimate": Estimate(math.nan if doubt else union(points), math.nan, NoInterval()),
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
