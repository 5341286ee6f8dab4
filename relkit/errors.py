"""The library's own exception and warning."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator
from typing import Any

from relkit._types import Floats


class ModelError(RuntimeError):
    """The model raised an exception, or returned something other than a number per sample.

    Attributes
    ----------
    x : ndarray of shape (d,) or None
        The offending input in physical space, in the order of the inputs. None when no single
        input is to blame.
    """

    def __init__(self, message: str, x: Floats | None = None) -> None:
        super().__init__(message)
        self.x = x


class ReliabilityWarning(UserWarning):
    """A result should not be trusted. The message says why, and what to try."""


_quiet = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For runs within a run, whose doubts the outer one reports."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


_silencing = contextvars.ContextVar("silencing", default=False)


class _WhileSilencing(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return _silencing.get()


class _Silenced(Warning, metaclass=_WhileSilencing):
    """Every category, but only for a thread that is within `others_silenced`."""


@contextlib.contextmanager
def others_silenced() -> Iterator[None]:
    """Ignore this thread's warnings. `warnings.catch_warnings` would affect all threads."""
    filters: Any = warnings.filters
    token, entry = _silencing.set(True), ("ignore", None, _Silenced, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        _silencing.reset(token)
        with contextlib.suppress(ValueError):
            filters.remove(entry)


def warn(message: str, always: bool = False) -> None:
    """Issue a `ReliabilityWarning` that points at the first caller outside the library."""
    if _quiet.get() and not always:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("relkit."):
        frame, level = frame.f_back, level + 1
    with contextlib.suppress(ValueError):  # from a closed sys.stderr
        warnings.warn(message, ReliabilityWarning, stacklevel=level)
