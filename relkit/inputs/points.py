"""Points that a user gives in physical space, perhaps in part, as `u`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relkit._types import Floats, Indices
from relkit.inputs.labels import shown
from relkit.inputs.names import by_element
from relkit.inputs.space import LARGEST_MISS, Space


def standard_points(space: Space, name: str, points: Any) -> Floats:
    """`u` for a user's physical point, or list of points. Labels may leave out medians."""
    x = _completed(space, name, points, space.medians())
    if len(x) == 0:
        raise ValueError(f"{name} is empty")
    space.require_inside(x, name)
    # What is left out is whatever changes with the defaults.
    given = x == _completed(space, name, points, np.abs(x).max(axis=0) * 2 + 1)
    z, children = space.variates(x, space.varying), [link.child for link in space.links]
    given = given[:, space.varying]
    z[~given] = 0
    u = np.array(space.decorrelated(z[:, : space.dim]), order="C")
    u[:, children] *= given[:, children]
    if space.tied:
        others = np.setdiff1d(np.arange(space.dim), children)
        given[:, children] = False
        for point, own, variates in zip(u, given, z, strict=True):
            point[others] = _nearest(space, name, variates, np.flatnonzero(own))[others]
    return u


def _completed(space: Space, name: str, points: Any, defaults: Floats) -> Floats:
    def complete(point: Any) -> Any:
        if not isinstance(point, Mapping):
            return point
        point = by_element(name, point, space.labels)
        if unknown := set(point) - set(space.labels):
            raise ValueError(f"{name} names {unknown.pop()!r}, which is not an input")
        return [point.get(label, x) for label, x in zip(space.labels, defaults, strict=True)]

    several = isinstance(points, list | tuple) and not hasattr(points, "_fields")
    listed = list(map(complete, points)) if several else complete(points)
    return space.checked(name, listed, defaults).reshape(-1, space.width)


def _nearest(space: Space, name: str, z: Floats, given: Indices) -> Floats:
    """The likeliest `u` that about gives `z` in some columns. The others follow those."""
    assert space.mixing is not None
    rows = space.mixing[given]
    u = np.linalg.solve(space.blurred(given), z[given]) @ rows
    if len(missed := given[np.abs(rows @ u - z[given]) > LARGEST_MISS]):
        raise ValueError(
            f"{name} is not a point that these inputs can take: their correlation matrix is "
            f"singular, and {shown([space.labels[j] for j in space.varying[missed]])} cannot "
            "fit the others. Give only a few inputs, in a dict; the rest then follow them."
        )
    return u
