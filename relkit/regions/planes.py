"""Design points as users see them, and the probability beyond their tangent planes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relkit.inputs.space import Space
from relkit.regions.cut_sets import Region
from relkit.regions.multinormal import Face, Union, Wedge
from relkit.regions.survey import DesignPoints
from relkit.results.approximation import NO_ERROR_BAR, DesignPoint, NoInterval
from relkit.results.intervals import Estimate


def described(space: Space, region: Region, modes: tuple[str, ...]) -> DesignPoint:
    """With an entry for every input."""
    wedge, corner = Wedge.of(region.planes), len(modes) > 1
    alpha, beta = region.planes[0]
    if corner:
        beta = float(np.linalg.norm(region.u))
        towards = region.u if beta else wedge.normals[wedge.betas.argmax()]
        alpha = towards / np.linalg.norm(towards)
    x = space.physical(beta * alpha[None])[0]
    importance, alpha = space.importance(alpha, beta * alpha), space.with_constants(alpha[None])[0]
    return DesignPoint(
        x=x,
        u=beta * alpha,
        beta=beta,
        alpha=alpha,
        importance=importance,
        pf=wedge.probability,
        modes=modes,
        planes=(space.with_constants(wedge.normals), wedge.betas) if corner else None,
    )


def common_fields(
    search: DesignPoints, points: Sequence[DesignPoint], doubt: str | None
) -> dict[str, Any]:
    run = search.run
    return {
        "doubt": doubt or search.shortfall,
        "note": f"{search.note} {NO_ERROR_BAR}",
        "design_points": tuple(points),
        "failure_samples": run.failures(np.empty((0, run.space.dim)), np.arange(0), 0.0),
        "estimate": Estimate(math.nan if doubt else union(points), math.nan, NoInterval()),
    }


def _union(points: Sequence[DesignPoint]) -> tuple[Union, bool]:
    """And whether it is of the safe side, as where a whole model fails at the origin."""
    if points[0].beta < 0 and not points[0].modes:
        wedges = [Wedge(-point.alpha[None], np.array([-point.beta])) for point in points]
        return Union(wedges, [1 - point.pf for point in points]), True
    wedges = [Wedge(*(p.planes or (p.alpha[None], np.array([p.beta])))) for p in points]
    return Union(wedges, [point.pf for point in points]), False


def union(points: Sequence[DesignPoint]) -> float:
    if not points or any(math.isnan(point.pf) for point in points):
        return math.nan
    found, safe = _union(points)
    return 1 - found.probability if safe else found.probability


def faces(points: Sequence[DesignPoint]) -> Iterator[Face]:
    """Where failure begins. Their normals point into it."""
    found, safe = _union(points)
    return (face._replace(alpha=-face.alpha) if safe else face for face in found.faces())
