"""Descriptions of arguments and models that stay the same from one process to the next."""

import dis
import functools
import hashlib
import itertools
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy import special

from relkit.problems.external import ExternalModel, solver_of
from relkit.running.descriptions import described

_DEEPEST, _MOST_PARTS = 60, 200_000
# Code that uses one of these names may depend on more than itself.
_READS_OUTSIDE = {"argv", "environ", "getenv", "open", "read_text", "read_bytes", "fromfile"}
_READS_OUTSIDE |= {"load", "loadtxt", "genfromtxt", "loadmat", "run", "check_output", "Popen"}
_BY_NAME = {"eval", "exec", "globals"}
_STANDARD_FOLDER = sysconfig.get_path("stdlib")


class Fingerprint:
    """Data by its content, a function by its code and what that refers to.

    It is not `complete` if some part could not be looked into, such as compiled code.
    """

    def __init__(self, value: Any) -> None:
        self.complete, self.reads_outside = True, False
        self._seen: dict[int, tuple[int, Any]] = {}  # holding a value keeps its id from reuse
        self._parts = 0
        self.texts: list[str] = []  # which may name files
        self.names: set[str] = set()  # of globals and attributes
        # Those of the user's that it meets. If False, only `eval` or the like looks into one.
        self.modules: dict[str, bool] = {}
        self.text = self._describe(value, 0)

    @property
    def digest(self) -> str:
        return hashlib.blake2b(self.text.encode(errors="replace"), digest_size=12).hexdigest()

    def _describe(self, value: Any, depth: int) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str | PurePath):
            self.texts.append(str(value))
        elif isinstance(value, ExternalModel):
            self.texts.append(solver_of(value).program)
        if value is None or isinstance(value, bool | int | float | complex | str | bytes):
            return repr(int(value) if isinstance(value, float) and value.is_integer() else value)
        if type(value) is np.ndarray and value.dtype.kind != "O":
            return hashlib.blake2b(value.tobytes(), digest_size=12).hexdigest()
        if isinstance(value, types.ModuleType):  # `_context` opens those whose use it can see
            self.complete &= _in_library(value.__name__)
            self._meet([value])
            return value.__name__
        if _is_library_code(value):
            return getattr(value, "__qualname__", value.__name__)
        if isinstance(value, np.random.RandomState):  # SciPy's laws all refer to the global one
            return "RandomState"
        self._parts += 1
        if depth > _DEEPEST or self._parts > _MOST_PARTS:
            self.complete = False
            return "..."
        inner = functools.partial(self._describe, depth=depth + 1)
        own = described(value)
        subject = value if own is None else own.subject
        if not isinstance(subject, tuple):
            if id(subject) in self._seen:
                return f"#{self._seen[id(subject)][0]}"
            self._seen[id(subject)] = len(self._seen), subject
        if own is not None:
            return own.name + inner(own.contents)
        if type(value) in (tuple, list):
            return f"[{', '.join(map(inner, value))}]"
        if isinstance(value, set | frozenset):
            return f"[{', '.join(map(inner, sorted(value, key=repr)))}]"
        if type(value) in (dict, types.MappingProxyType):
            pairs = [f"{inner(key)}: {inner(item)}" for key, item in list(value.items())]
            return "{" + ", ".join(pairs) + "}"
        return type(value).__qualname__ + inner(self._contents(value))

    def _meet(self, values: list[Any]) -> None:
        modules = (value.__name__ for value in values if isinstance(value, types.ModuleType))
        self.modules |= dict.fromkeys(itertools.filterfalse(_in_library, modules), True)

    def _contents(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            imported = (i.argval for i in dis.get_instructions(value) if i.opname == "IMPORT_NAME")
            for name in itertools.filterfalse(_in_library, imported):
                self.complete = False
                self.modules[name] = True
            self.names.update(value.co_names)
            self.reads_outside |= not _READS_OUTSIDE.isdisjoint(value.co_names)
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, types.FunctionType):
            names = _names(value.__code__)
            self._meet([*map(value.__globals__.get, names), *_cells(value)])
            if not (_BY_NAME.isdisjoint(names) or _in_library(value.__module__)):
                self.modules.setdefault(value.__module__, False)
            return (
                value.__code__,
                value.__defaults__,
                value.__kwdefaults__,
                vars(value),
                _context(value),
            )
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, type):
            return value.__bases__, _members(value)
        if isinstance(value, staticmethod | classmethod):
            return (value.__func__,)
        attributes = getattr(value, "__dict__", {})
        kind = type(value)
        caches = str(kind.__module__).startswith("numba.") or kind.__name__ == "_lru_cache_wrapper"
        if caches and "__wrapped__" in attributes:  # its own state comes and goes
            return (attributes["__wrapped__"],)
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            reduced = None
        if isinstance(reduced, tuple):  # what a pickle of it would hold
            return [kind, *(list(p) if isinstance(p, Iterator) else p for p in reduced[1:])]
        self.complete = False
        return kind, attributes


def _in_library(module: Any) -> bool:
    top = module.split(".")[0] if isinstance(module, str) else "__main__"
    if top in sys.stdlib_module_names and top != "__main__":  # unless the user's file shadows it
        file = getattr(sys.modules.get(top), "__file__", None)
        return file is None or file.startswith((_STANDARD_FOLDER, sys.base_exec_prefix))
    return top in ("relkit", "numpy", "scipy")


def _is_library_code(value: Any) -> bool:
    if isinstance(value, np.ufunc):
        return any(getattr(home, value.__name__, None) is value for home in (np, special))
    if isinstance(value, types.BuiltinFunctionType | type):
        return _in_library(value.__module__)
    if isinstance(value, types.FunctionType):  # but not a library's wrapper of the user's code
        return _in_library(value.__module__) and value.__closure__ is None
    return type(value).__name__ == "_ArrayFunctionDispatcher"


def _members(kind: type) -> Mapping[str, Any]:
    """A class's methods and data, without what Python itself keeps there."""
    return {
        name: member
        for name, member in vars(kind).items()
        if isinstance(member, types.FunctionType)
        or not (
            name.startswith(("__", "_abc_"))
            or isinstance(member, types.MemberDescriptorType | types.GetSetDescriptorType)
        )
    }


def _names(code: types.CodeType) -> list[str]:
    """The globals and attributes used, in nested functions and comprehensions too."""
    nested = (inner for inner in code.co_consts if isinstance(inner, types.CodeType))
    return [*code.co_names, *(name for inner in nested for name in _names(inner))]


def _cells(function: types.FunctionType) -> list[Any]:
    used = []
    for cell in function.__closure__ or ():
        try:
            used.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            used.append(None)
    return used


def _context(function: types.FunctionType) -> list[Any]:
    names, used = dict.fromkeys(_names(function.__code__)), _cells(function)
    if not _in_library(function.__globals__.get("__name__")):
        used += [function.__globals__[name] for name in names if name in function.__globals__]
    modules: list[types.ModuleType] = []
    for value in used:  # which grows, so that package.module.constant is reached
        own = isinstance(value, types.ModuleType) and not _in_library(value.__name__)
        if own and value not in modules:
            modules.append(value)
            used.extend(vars(value)[name] for name in names if name in vars(value))
            spelt = (c for c in function.__code__.co_consts if isinstance(c, str))  # for getattr
            used.extend(vars(value)[c] for c in spelt if c in vars(value) and c not in names)
    return [value.__name__ if any(value is m for m in modules) else value for value in used]
