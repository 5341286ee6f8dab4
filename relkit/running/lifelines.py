"""How a model call in another thread or process learns that its study has ended."""

import contextlib
import contextvars
import os
import socket
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from relkit._files import locked
from relkit.errors import ModelError

Lifeline = Callable[[], bool]

_lifeline: contextvars.ContextVar[Lifeline] = contextvars.ContextVar("lifeline")


@contextlib.contextmanager
def while_alive(lifeline: Lifeline) -> Iterator[None]:
    token = _lifeline.set(lifeline)
    try:
        yield
    finally:
        _lifeline.reset(token)


def require_study() -> None:
    if not _lifeline.get(lambda: True)():
        raise ModelError("The study that asked for this run has ended.")


class Address(NamedTuple):
    """Of a `HeldFile`. `host` is None if the file could not be locked."""

    path: str
    host: str | None
    pid: int

    def is_held(self) -> bool:
        """The system gives up a lock when its process dies, however it dies."""
        if self.host != socket.gethostname() or self.pid == os.getpid():
            return os.path.exists(self.path)
        try:
            with open(self.path, "rb") as file:
                return locked(file, shared=True) is False
        except OSError as error:
            return not isinstance(error, FileNotFoundError)


class HeldFile:
    """A temporary file that lasts, and is locked, as long as a study."""

    def __init__(self, content: bytes) -> None:
        descriptor, path = tempfile.mkstemp(prefix="relkit-model-")
        self._file = open(descriptor, "wb")  # noqa: SIM115
        self._file.write(content)
        self._file.flush()
        host = socket.gethostname() if locked(self._file) else None
        self.address = Address(path, host, os.getpid())

    def close(self) -> None:
        self._file.close()
        Path(self.address.path).unlink(missing_ok=True)
