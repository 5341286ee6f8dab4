"""Where a conditional input is largest and smallest. That may need its parents far out too, which
no probe along a single input would try."""

import numpy as np

from relkit._types import Floats
from relkit.inputs.space import Space
from relkit.inputs.structured import StructuredSpace
from relkit.regions.searches import PROBE_BEYOND, Searches

# The slopes at so many wide points tell how its parents act. Each way is tried at these angles.
_POINTS, _SPREAD, _STEP = 6, 2.5, 1e-4
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)[:, None, None]
# Of a long vector, only as many elements are tried as take so many numbers.
_NUMBERS = 2**26


def probe_extremes(found: Searches) -> None:
    """Alone, and half-way to the likeliest design point. From a plateau, a search may well lead
    back, so those that fail are tried again where they would be nearer than any design point."""
    space = found.run.space
    if not (isinstance(space, StructuredSpace) and space.conditions and (reach := found.reach())):
        return
    alone, likeliest = _extremes(space, reach), found.regions[0][0].u
    mixed = alone + reach * likeliest / (np.linalg.norm(likeliest) or 1)
    mixed *= reach / np.linalg.norm(mixed, axis=1, keepdims=True).clip(1e-9)
    points = _unexplained(found, np.vstack([alone, mixed]))
    if len(lost := _unexplained(found, points[found.explain(points)])) and (near := found.reach()):
        near -= PROBE_BEYOND
        found.explain(_unexplained(found, lost * near / reach), must_count=True)
        found.explain(_unexplained(found, _extremes(space, near)), must_count=True)


def _unexplained(found: Searches, points: Floats) -> Floats:
    return points[np.array([not found.explained(u) for u in points], bool)]


def _extremes(space: StructuredSpace, reach: float) -> Floats:
    columns = [j for condition in space.conditions for j in condition.place.columns]
    most = 1 + _NUMBERS // (2 * _POINTS * len(_ANGLES) * space.width)
    columns = columns[:: 1 + len(columns) // most]
    wide = _SPREAD * np.random.default_rng(0).standard_normal((_POINTS, space.dim))
    slopes = np.array([_slopes(space, u)[:, columns] for u in np.vstack([wide, -wide])])
    found = []
    for j, others in zip(columns, slopes.transpose(2, 0, 1), strict=True):
        own = np.arange(space.dim) == space.positions[j]
        others[:, own] = 0
        others /= np.linalg.norm(others, axis=1, keepdims=True).clip(1e-300)
        u = reach * (np.cos(_ANGLES) * own + np.sin(_ANGLES) * others).reshape(-1, space.dim)
        x = space.nearly_physical(u)[:, j]
        found += [u[x.argmin()], u[x.argmax()]]
    return np.array(found)


def _slopes(space: Space, u: Floats) -> Floats:
    x = space.nearly_physical(np.vstack([u, u + _STEP * np.eye(space.dim)]))
    return np.nan_to_num(x[1:] - x[0])
