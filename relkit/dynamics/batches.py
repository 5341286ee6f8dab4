"""Arguments that hold a value for each sample, while a user's function builds a batch of systems.

An axis is that of the samples if it has the batch's length, wherever it lies: ``[k1, k2]`` and
``np.column_stack([k1, k2])`` mean the same. Whoever opens a batch pads it to a length that no other
axis has. What comes out of here has the samples' axis first, if it has one.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from relkit import _checks
from relkit._types import Floats

Number: TypeAlias = float | Floats


@dataclass
class Batch:
    size: int
    alike: bool = False  # all samples are one, and make an ordinary system
    lengths: set[int] = field(default_factory=set)  # of all axes that were met


_batch: contextvars.ContextVar[Batch | None] = contextvars.ContextVar("batch", default=None)


@contextlib.contextmanager
def building(batch: Batch | None) -> Iterator[None]:
    token = _batch.set(batch)
    try:
        yield
    finally:
        _batch.reset(token)


def current() -> Batch | None:
    return _batch.get()


def note(length: int) -> None:
    """Of an axis that is not the samples', and that the user's code may meet."""
    if (batch := _batch.get()) is not None:
        batch.lengths.add(length)


def read(name: str, value: Any, *, infinite: bool = False) -> tuple[Floats, tuple[int, ...]]:
    """The numbers, and the shape of one sample's."""
    if (batch := _batch.get()) is None:
        values = _checks.array(name, value, infinite=infinite)
        return values, values.shape
    values, sampled = _gathered(name, value, batch, infinite)
    shape = values.shape[sampled:]
    batch.lengths.update(shape)
    return (values[0] if sampled and batch.alike else values), shape


def _gathered(name: str, value: Any, batch: Batch, infinite: bool) -> tuple[Floats, bool]:
    """A list may mix numbers with arrays of samples."""
    if isinstance(value, list | tuple) and not all(isinstance(v, int | float) for v in value):
        items = [_gathered(name, item, batch, infinite) for item in value]
        if any(sampled for _, sampled in items):
            whole = [
                v if sampled else np.broadcast_to(v, (batch.size, *v.shape)) for v, sampled in items
            ]
            if len({each.shape for each in whole}) > 1:
                raise ValueError(f"{name} must be a rectangular array of numbers")
            return np.stack(whole, axis=1), True
    values = _checks.array(name, value, infinite=infinite)
    if values.shape.count(batch.size) > 1:
        raise ValueError(f"{name} has shape {values.shape}, with two axes for the samples")
    if batch.size not in values.shape:
        return values, False
    return np.moveaxis(values, values.shape.index(batch.size), 0), True


def extremes(name: str, values: Floats, check: Callable[[str, Any], float]) -> Floats:
    """For a check that asks for an interval."""
    for end in (np.min, np.max) if values.size else ():
        check(name, end(values))
    return values


def number(name: str, value: Any, check: Callable[[str, Any], float]) -> Number:
    """A float, or ``(n,)``."""
    if _batch.get() is None or not hasattr(value, "__len__"):
        return check(name, value)
    values, shape = read(name, value)
    if shape not in ((), (1,)):
        raise ValueError(f"{name} must be one number for each sample, not of shape {shape}")
    values = values.reshape(values.shape[: values.ndim - len(shape)])
    return extremes(name, values, check) if values.ndim else check(name, values)


def check_field(owner: object, name: str, check: Callable[[str, Any], float]) -> None:
    """Of a frozen dataclass, which keeps a plain number as it was given."""
    value = number(name, given := getattr(owner, name), check)
    if np.ndim(given):
        object.__setattr__(owner, name, value)


def vector(name: str, value: Any, count: int, item: str, *, infinite: bool = False) -> Floats:
    """``(..., count)``, given as such or as one number for all."""
    values, shape = read(name, value, infinite=infinite)
    lead = values.shape[: values.ndim - len(shape)]
    note(count)
    if shape not in ((), (count,)) and not (lead and shape == (1,)):
        raise ValueError(
            f"{name} must be one value or {count}, one for each {item}, not of shape {shape}"
        )
    return np.broadcast_to(values.reshape(*lead, -1), (*lead, count)).copy()


def as_matrix(value: Number) -> Floats:
    return np.asarray(value)[..., None, None]


def diagonal(values: Floats) -> Floats:
    return values[..., None] * np.eye(values.shape[-1])


def block(rows: Sequence[Sequence[Floats]]) -> Floats:
    """`np.block` for matrices, of which some may have an axis of samples."""
    if len(rows) == len(rows[0]) == 1:
        return rows[0][0]
    lead = max(each.shape[:-2] for row in rows for each in row)
    heights, width = [row[0].shape[-2] for row in rows], sum(m.shape[-1] for m in rows[0])
    whole, top = np.empty((*lead, sum(heights), width)), 0
    for row, height in zip(rows, heights, strict=True):
        left = 0
        for matrix in row:
            whole[..., top : top + height, left : (left := left + matrix.shape[-1])] = matrix
        top += height
    return whole


def stacked(values: Sequence[Number]) -> Floats:
    """Along a new last axis."""
    whole = np.empty((*np.broadcast_shapes(*set(map(np.shape, values))), len(values)))
    for i, value in enumerate(values):
        whole[..., i] = value
    return whole


def transposed(matrix: Floats) -> Floats:
    return matrix.swapaxes(-1, -2)


def somewhere(mask: Any, axes: int) -> Any:
    """Where any sample's mask, which has so many axes, is true."""
    return mask.any(axis=0) if mask.ndim > axes else mask
