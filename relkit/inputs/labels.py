"""Reading tables by their labels. They are known by their attributes, so no library is imported."""

from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from relkit import _checks
from relkit._types import Floats, Indices
from relkit.errors import warn

Label = str | int
_LABELS_SHOWN = 8


def axes_of(table: Any) -> tuple[Any, Any]:
    """The labels of the rows and of the columns, or None. A single row has only the latter."""
    if hasattr(table, "dims") and hasattr(table, "coords"):  # xarray
        axes = [np.asarray(table.coords[d]) if d in table.coords else None for d in table.dims]
        rows, columns = [None, None, *axes][-2:]
        return rows, columns
    index = getattr(table, "index", None)
    index = None if callable(index) else index  # a list's is a method
    for attribute in ("column_names", "columns"):  # Arrow's `columns` are its data
        if hasattr(table, attribute):
            return index, getattr(table, attribute)
    return None, index


def listed(axis: Any) -> list[Any] | None:
    return None if axis is None else axis.tolist() if hasattr(axis, "tolist") else list(axis)


def shared_labels(parameters: Iterable[Any], known: list[Any] | None = None) -> list[Any] | None:
    """Those of a distribution's arrays, which must agree, also with any that are `known`."""
    found = [
        own for own in (known, *(listed(axes_of(p)[1]) for p in parameters)) if own is not None
    ]
    if any(own != found[0] for own in found):
        raise ValueError("the parameters differ in their labels, or in the order of those")
    return found[0] if found else None


def is_default(found: list[Any] | None) -> bool:
    """Whether an axis has no labels, or those that a table gets when it is given none."""
    return found is None or found == list(range(len(found)))


def shown(found: Sequence[Any]) -> str:
    return ", ".join(map(repr, found[:_LABELS_SHOWN])) + ", ..." * (len(found) > _LABELS_SHOWN)


def require_distinct(name: str, found: list[Any]) -> None:
    if repeated := [label for label, count in Counter(found).items() if count > 1]:
        raise ValueError(f"{name} has duplicate labels: {shown(repeated)}")


def positions(name: str, found: list[Any] | None, labels: Sequence[Label]) -> Indices | None:
    """The input that each label of an axis stands for, or None if the axis goes by position."""
    if found is None or is_default(found):
        return None
    require_distinct(name, found)
    if isinstance(labels, range) and not any(isinstance(label, Integral) for label in found):
        warn(
            f"{name} has the labels {shown(found)}, but the inputs have no names, so it is read "
            "by position. Name the inputs in a dict, or give a plain array."
        )
        return None
    position = {label: j for j, label in enumerate(labels)}
    if unknown := [label for label in found if label not in position]:
        raise ValueError(
            f"{name} has labels that are not inputs: {shown(unknown)}. "
            f"The inputs are {shown(labels)}."
        )
    return np.array([position[label] for label in found], np.intp)


def in_order(name: str, points: Any, labels: Sequence[Label], defaults: Floats) -> Any:
    """Labelled points, or lists of them, with a column for each input. Others stay as they are.

    `defaults` fill the columns that are left out. One that is NaN must not be left out.
    """
    found = _columns_of(name, points, labels)
    if found is None and isinstance(points, list | tuple):
        nested = len(points) and not np.isscalar(points[0])
        return [in_order(name, each, labels, defaults) for each in points] if nested else points
    columns = positions(name, found, labels)
    if columns is None:
        return points
    values = _checks.array(name, points)
    needed = np.setdiff1d(np.flatnonzero(np.isnan(defaults)), columns)
    if len(needed):
        raise ValueError(f"{name} lacks the inputs {shown([labels[j] for j in needed.tolist()])}")
    ordered = np.tile(defaults, (*values.shape[:-1], 1))
    ordered[..., columns] = values
    return ordered


def _columns_of(name: str, points: Any, labels: Sequence[Label]) -> list[Any] | None:
    if isinstance(points, list | tuple):
        # A named tuple may well have fields that were never meant to be the inputs' names.
        fields = list(getattr(points, "_fields", ()))
        return fields if fields and set(fields) <= set(labels) else None
    rows, columns = axes_of(points)
    found = listed(columns)
    named_rows = rows is not None and len(rows) and not isinstance(labels, range)
    if named_rows and is_default(found) and all(row in labels for row in rows):
        raise ValueError(f"{name} has the inputs in its rows, not in its columns: transpose it")
    return found


def is_labelled(points: Any) -> bool:
    """Whether there may be labels here, or in the items of a list."""
    if not isinstance(points, list | tuple):
        return axes_of(points)[1] is not None
    nested = len(points) > 0 and not np.isscalar(points[0])
    return hasattr(points, "_fields") or (nested and any(map(is_labelled, points)))


def aligned(name: str, table: Any, labels: list[Any] | None, axes: tuple[int, ...]) -> Any:
    """With these of its axes in the order of `labels`, as far as both have any."""
    if labels is None or (found := axes_of(table))[1] is None:
        return table
    values = _checks.array(name, table)
    for axis, own in [(0, found[1])] if values.ndim == 1 else [(a, found[a]) for a in axes]:
        if (own := listed(own)) is None or (is_default(own) and set(own) != set(labels)):
            continue
        require_distinct(name, own)
        if set(own) != set(labels):
            raise ValueError(f"{name} has the labels {shown(own)}, not {shown(labels)}")
        values = values.take([own.index(label) for label in labels], axis)
    return values
