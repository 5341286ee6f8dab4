"""Calling a compiled function: a SciPy LowLevelCallable, a ctypes pointer or a Numba cfunc."""

import contextlib
import ctypes
import re
import sys
import threading
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from scipy import LowLevelCallable

from relkit._kernels import compiled
from relkit._types import Floats

_MODEL = "double (int, double *)"


def is_compiled(function: Any) -> bool:
    pointer = getattr(function, "ctypes", function)
    return isinstance(function, LowLevelCallable) or hasattr(pointer, "argtypes")


class CompiledFunction:
    """The address of a C function of a given signature, with its user data if it takes any."""

    def __init__(self, name: str, function: Any, signature: str) -> None:
        self._arguments = name, function, signature  # also keeps the code alive
        if not isinstance(function, LowLevelCallable):
            pointer = getattr(function, "ctypes", function)
            if pointer.argtypes is None:
                raise TypeError(f"{name} must have its argtypes and restype set, to {signature}")
            if not pointer:
                raise ValueError(f"{name} is a null pointer")
            function = LowLevelCallable(pointer)
        found = function.signature.replace("const ", "").replace(" const", "")
        if ctypes.sizeof(ctypes.c_long) == ctypes.sizeof(ctypes.c_int):  # ctypes then has one name
            found = re.sub(r"(?<!long )\blong\b(?! long| double)", "int", found)
        self.takes_data = found == signature.replace(")", ", void *)")
        if found != signature and not self.takes_data:
            raise TypeError(
                f"a compiled {name} must have the signature {signature}, optionally with a last "
                f"argument void *, not {function.signature}"
            )
        self.address, self.data = compiled.open_capsule(tuple.__getitem__(function, 0))

    def __getstate__(self) -> tuple[Any, ...]:
        return self._arguments  # an address would mean nothing in another process

    def __setstate__(self, arguments: tuple[Any, ...]) -> None:
        CompiledFunction.__init__(self, *arguments)


class _Catcher:
    """It is `sys.unraisablehook` while any thread calls compiled code."""

    def __init__(self) -> None:
        self._lock, self._previous = threading.Lock(), sys.unraisablehook
        self._callers: list[tuple[int, list[BaseException]]] = []

    def __call__(self, report: Any) -> None:
        # The garbage collector reports here too, about finalisers that are none of our business.
        finaliser = getattr(report.object, "__name__", "") == "__del__"
        if report.exc_value is None or finaliser or "deallocator" in (report.err_msg or ""):
            self._previous(report)
            return
        callers = self._callers[:]
        own = [lost for thread, lost in callers if thread == threading.get_ident()]
        for lost in own[-1:] or [lost for _, lost in callers]:  # OpenMP's threads may be anyone's
            lost.append(report.exc_value)

    @contextlib.contextmanager
    def catching(self) -> Iterator[list[BaseException]]:
        entry: tuple[int, list[BaseException]] = threading.get_ident(), []
        with self._lock:
            if sys.unraisablehook is not self:
                self._previous, sys.unraisablehook = sys.unraisablehook, self
            self._callers.append(entry)
        try:
            yield entry[1]
        finally:
            with self._lock:
                self._callers = [other for other in self._callers if other is not entry]
                if not self._callers:
                    sys.unraisablehook = self._previous


_catcher = _Catcher()


@contextlib.contextmanager
def raising_lost_exceptions() -> Iterator[None]:
    """Raise here an exception that compiled code could not pass to its C caller.

    Numba, Cython and ctypes report such an exception to `sys.unraisablehook` and return an
    arbitrary number, often 0, which would count as a failure.
    """
    with _catcher.catching() as lost:
        yield
    if lost:
        raise next((error for error in lost if not isinstance(error, Exception)), lost[0])


class CompiledModel(CompiledFunction):
    """``double g(int d, double *x)``, called from all threads at once."""

    vectorized, threaded = False, True
    order: Literal["C", "F"] = "C"
    row: tuple[int, ...] = ()

    def __init__(self, function: Any) -> None:
        super().__init__("model", function, _MODEL)

    def __call__(self, x: Floats, threads: int) -> Floats:
        values = np.empty(len(x))
        with raising_lost_exceptions():
            compiled.call_model(self.address, self.takes_data, self.data, x, values, threads)
        return values
