"""The library's own exception and warning."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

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


def warn(message: str, always: bool = False) -> None:
    """Issue a `ReliabilityWarning` that points at the first caller outside the library."""
    if _quiet.get() and not always:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("relkit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReliabilityWarning, stacklevel=level)
