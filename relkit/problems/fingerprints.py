"""Descriptions of arguments and models that stay the same from one process to the next."""

import functools
import hashlib
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

_DEEPEST = 7


def digest(value: Any) -> str:
    return hashlib.blake2b(describe(value).encode(errors="replace"), digest_size=12).hexdigest()


def describe(value: Any, depth: int = 0) -> str:
    """Data by its content, a function by its code and what that refers to, the rest by type."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str | bytes):
        return repr(int(value) if isinstance(value, float) and value.is_integer() else value)
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return hashlib.blake2b(value.tobytes(), digest_size=12).hexdigest()
    inner = functools.partial(describe, depth=depth + 1)
    kind = type(value).__qualname__
    if depth >= _DEEPEST or isinstance(value, types.ModuleType | type):
        return getattr(value, "__name__", kind)
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(inner, value))}]"
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{inner(key)}: {inner(item)}" for key, item in list(value.items()))
            + "}"
        )
    if isinstance(value, types.CodeType):
        return inner([value.co_code, value.co_consts, value.co_names])
    if isinstance(value, types.FunctionType):
        if value.__module__ and value.__module__.split(".")[0] in ("relkit", "numpy", "scipy"):
            return value.__qualname__
        return inner([value.__code__, value.__defaults__, value.__kwdefaults__, _context(value)])
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, types.MethodType):
        return inner([value.__func__, value.__self__])
    if hasattr(value, "_identity"):
        return kind + inner(value._identity())
    return kind + inner([getattr(value, "__dict__", None), vars(type(value)).get("__call__")])


def _context(function: types.FunctionType) -> list[Any]:
    names = [name for name in function.__code__.co_names if name in function.__globals__]
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            cells.append(None)
    return [*cells, *(function.__globals__[name] for name in names)]
