"""Descriptions of arguments and models that stay the same from one process to the next."""

import functools
import hashlib
import sys
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

_DEEPEST = 7
_LIBRARIES = "relkit", "numpy", "scipy"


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
        if value.__module__ and value.__module__.split(".")[0] in _LIBRARIES:
            return value.__qualname__
        return inner([value.__code__, value.__defaults__, value.__kwdefaults__, _context(value)])
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, types.MethodType):
        return inner([value.__func__, value.__self__])
    if hasattr(value, "_identity"):
        return kind + inner(value._identity())
    return kind + inner([getattr(value, "__dict__", None), _methods(type(value))])


def _methods(kind: type) -> list[Any]:
    """Those of a callable class and its bases, with the numbers that they hold."""
    if not any("__call__" in vars(base) for base in kind.__mro__):
        return []
    members = (member for base in kind.__mro__ for member in vars(base).values())
    return [m for m in members if isinstance(m, types.FunctionType | int | float)]


def _names(code: types.CodeType) -> list[str]:
    """The globals and attributes used, in nested functions and comprehensions too."""
    nested = (inner for inner in code.co_consts if isinstance(inner, types.CodeType))
    return [*code.co_names, *(name for inner in nested for name in _names(inner))]


def _context(function: types.FunctionType) -> list[Any]:
    names = dict.fromkeys(_names(function.__code__))
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            cells.append(None)
    used = [*cells, *(function.__globals__[name] for name in names if name in function.__globals__)]
    holders = [
        vars(value)
        for value in used
        if isinstance(value, types.ModuleType | type)
        and value.__name__.split(".")[0] not in (*_LIBRARIES, *sys.stdlib_module_names)
    ]
    return [*used, *(holder[name] for holder in holders for name in names if name in holder)]
