"""Argument checks. Each returns the value in a plain type, or raises naming the argument."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from relkit._types import Floats

T = TypeVar("T")

LARGEST_COUNT = 2**56
# For times and frequencies, whose powers must not overflow.
LARGEST_SCALE = 1e30


def real(name: str, value: Any, *, infinite: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{name} must be {'a number' if infinite else 'finite'}, not {number}")
    return number


def positive(name: str, value: Any, largest: float = math.inf) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    if number > largest:
        raise ValueError(f"{name} must be at most {largest:g}, not {number:g}")
    return number


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, but is {number:g}")
    return number


def fraction(name: str, value: Any) -> float:
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {number:g}")
    return number


def count(name: str, value: Any, minimum: int = 1, maximum: int = LARGEST_COUNT) -> int:
    """A whole number. A float such as 1e6 counts as one."""
    if not real(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    if value > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, not {value:g}")
    return int(value)


def instance(name: str, value: T, *kinds: type) -> T:
    if not isinstance(value, kinds):
        expected = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be a {expected}, not {type(value).__name__}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def _unmasked(name: str, value: T) -> T:
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ValueError(f"{name} has masked values: fill them, or leave them out")
    return value


def array(name: str, value: Any, *, infinite: bool = False) -> Floats:
    """Real numbers as a float array, which may share memory with `value`."""
    value = _unmasked(name, value)
    try:
        values = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if values.dtype.kind == "O" and hasattr(value, "to_numpy"):  # as pandas's nullable types give
        numbers = [type(item) in (int, float) for item in values.flat]
        values = values.astype(np.float64) if all(numbers) else values
    if values.dtype.kind not in "fiu":
        kind = values.dtype.name if values.ndim else type(value).__name__
        raise TypeError(f"{name} must hold real numbers, not {kind}")
    values = values.astype(np.float64, copy=False)
    bad = np.isnan(values) if infinite else ~np.isfinite(values)
    if bad.any():
        raise ValueError(f"{name} must not contain {values[bad][0]}")
    return values


def each(name: str, value: Any, axes: int = 1) -> Floats:
    """A number, or one for each of several laws. Those that are not finite are dealt with later."""
    values = np.asarray(_unmasked(name, value))
    if values.dtype.kind not in "fiu" or values.ndim > axes:
        raise TypeError(
            f"{name} must be a number or a flat array of them, not of type {values.dtype.name} and "
            f"shape {values.shape}"
        )
    return values.astype(np.float64)


def one_or_each(name: str, value: Any, count: int, item: str, *, infinite: bool = False) -> Floats:
    """`count` numbers, given as such or as one for all."""
    values = array(name, value, infinite=infinite)
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one value or {count}, one for each {item}, not of shape {values.shape}"
        )
    return np.broadcast_to(values, count).copy()
