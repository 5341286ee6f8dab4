"""Measured values, of which some may be known only to lie beyond a limit."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.errors import warn
from relkit.inputs.labels import axes_of, listed

_SHOWN = 5
_ROUNDS = 500
# A value is an outlier if it lies so many times the others' range beyond them, and so far that
# chance has about this probability.
_OUTLYING, _BY_CHANCE = 4.0, 1e-4


class Observations(NamedTuple):
    exact: Floats
    below: Floats  # each is known only to be at most this
    above: Floats


def column(name: str, data: Any, support: tuple[float, float]) -> Floats:
    """Sorted. An error names the faulty cells, by their labels if they have any."""
    if isinstance(data, str | bytes | Mapping) or not hasattr(data, "__len__"):
        raise TypeError(f"{name} must be a list, an array or a column of numbers, not {data!r:.60}")
    rows, only = axes_of(data)
    cells = np.array(data.tolist() if isinstance(data, np.ndarray) else data, object)
    if cells.ndim == 2 and cells.shape[1] == 1:
        cells, only = cells[:, 0], rows
    if cells.ndim != 1:
        raise ValueError(f"{name} must be one column, not of shape {cells.shape}")
    labels, low, high = listed(only) or range(len(cells)), *support
    faults: dict[str, list[str]] = {}
    for label, cell in zip(labels, cells.tolist(), strict=True):
        if fault := _fault(cell, low, high):
            faults.setdefault(fault, []).append(f"{cell!r:.30} at {label!r}")
    if faults:
        each = [
            f"{len(found)} {fault} ({', '.join(found[:_SHOWN])}{', ...' * (len(found) > _SHOWN)})"
            for fault, found in faults.items()
        ]
        raise ValueError(f"{name} has {'; '.join(each)}. Mend these cells, or leave them out.")
    return np.sort(cells.astype(float))


def _fault(cell: Any, low: float, high: float) -> str | None:
    if isinstance(cell, str | bytes):
        return "text" if cell.strip() else "empty"
    if (
        cell is None
        or type(cell).__name__ == "NAType"
        or (isinstance(cell, numbers.Real) and cell != cell)
    ):
        return "empty"
    if isinstance(cell, bool | np.bool_) or not isinstance(cell, numbers.Real):
        return "not a number"
    return None if low < float(cell) < high else f"outside the support, {low:g} to {high:g}"


def warn_of_flags(seen: Observations) -> None:
    for name, limits in (("left_censored", seen.below), ("right_censored", seen.above)):
        if len(limits) == len(seen.exact) > 1 and set(limits.tolist()) in ({0}, {0, 1}, {1, 2}):
            warn(
                f"{name} looks like a column of flags, but is read as further specimens' limits. "
                f"For flags, give data=x[flags == 0] and {name}=x[flags == 1]."
            )


def has_outlier(seen: Observations) -> bool:
    """Among few values, one slip widens a fit so much that it seems to fit."""
    if (count := len(values := np.sort(np.concatenate(seen)))) < 4:
        return False
    factor = max(_OUTLYING, _BY_CHANCE ** (-1 / (count - 2)))
    ends = (
        (values[1] - values[0], np.ptp(values[1:])),
        (values[-1] - values[-2], np.ptp(values[:-1])),
    )
    return len(seen.exact) == count and any(gap > factor * rest > 0 for gap, rest in ends)


def unrounded(values: Floats) -> Floats:
    """Equal ones are spread evenly over the step to which they seem to be rounded."""
    levels, starts, which, counts = np.unique(values, True, True, True)
    step = np.diff(levels).min() if len(levels) > 1 else 0.0
    return values + step * ((np.arange(len(values)) - starts[which] + 0.5) / counts[which] - 0.5)


def plotting_positions(seen: Observations) -> Floats:
    """The share below each exact value, and half its own. Censored ones are spread over the
    values beyond their limits until nothing changes (Turnbull's estimate)."""
    points = np.concatenate([[-np.inf], seen.exact, [np.inf]])
    counts, total = np.pad(np.ones(len(seen.exact)), 1), sum(map(len, seen))
    below, above = (points.searchsorted(limits, "right") for limits in seen[1:])
    masses = np.full(len(points), 1 / len(points))
    for _ in range(_ROUNDS if total > len(seen.exact) else 1):
        lower, upper = np.cumsum(masses), np.cumsum(masses[::-1])[::-1]
        down = np.bincount(below - 1, 1 / lower[below - 1], len(points))
        up = np.bincount(above, 1 / upper[above], len(points))
        masses = (counts + masses * (np.cumsum(down[::-1])[::-1] + np.cumsum(up))) / total
    return (np.cumsum(masses) - masses / 2)[1:-1]
