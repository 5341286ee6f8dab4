"""A checkpoint's file while it is written: its lock, and getting its records onto the disk."""

import os
import threading
from pathlib import Path

from relkit._files import CHECKPOINT_MARK, locked
from relkit.errors import warn
from relkit.running import records

# Records that follow each other within so many seconds are forced onto the disk together.
_SYNC_SECONDS = 0.5

# POSIX locks do not keep a process from itself.
_in_use: set[Path] = set()
_claiming = threading.Lock()


def contents_of(path: Path) -> records.Contents:
    """Another process may be writing it meanwhile."""
    if path.resolve() in _in_use:  # to close the file would give up this process's lock on it
        raise _busy(path)
    with path.open("rb") as file:
        return records.read(file, path)


def is_checkpoint(path: Path) -> bool:
    if path.resolve() in _in_use:
        return True
    with path.open("rb") as file:
        return file.read(len(CHECKPOINT_MARK)) == CHECKPOINT_MARK


def _busy(path: Path) -> ValueError:
    return ValueError(f"checkpoint {path} is in use by another run")


class JournalFile:
    def __init__(self, path: Path) -> None:
        self.path, self._syncing = path.resolve(), threading.Lock()
        self._timer: threading.Timer | None = None
        self._fault: OSError | None = None
        with _claiming:
            if self.path in _in_use:
                raise _busy(self.path)
            self._file = self.path.open("r+b")
            _in_use.add(self.path)
        try:
            if (mine := locked(self._file)) is False:
                raise _busy(self.path)
            self.contents = records.read(self._file, self.path)
            if mine is None:
                warn(
                    f"Checkpoint {self.path} cannot be locked here. Take care that only one run "
                    "uses it at a time.",
                    always=True,
                )
        except BaseException:
            self.close()
            raise
        self.size = self.contents.end
        self._torn = self.size < os.fstat(self._file.fileno()).st_size

    def append(self, data: bytes) -> None:
        """The system has it on return, and is told within half a second to write it out."""
        descriptor, rest = self._file.fileno(), memoryview(data)
        try:
            if self._torn:
                os.ftruncate(descriptor, self.size)
            self._torn = True
            os.lseek(descriptor, self.size, os.SEEK_SET)
            while rest:
                rest = rest[os.write(descriptor, rest) :]
            self.size, self._torn = self.size + len(data), False
        except OSError as error:
            self._fault = error
        self.require_sound()
        if self._timer is None:
            self._timer = timer = threading.Timer(_SYNC_SECONDS, self._sync)
            timer.start()

    def require_sound(self) -> None:
        if (error := self._fault) is not None:
            raise OSError(
                error.errno,
                f"{error.strerror} while writing checkpoint {self.path}. What it holds is intact: "
                "mend the cause and repeat the call.",
            ) from error

    def _sync(self) -> None:
        with self._syncing:
            self._timer = None
            try:
                if not self._file.closed:
                    os.fsync(self._file.fileno())
            except OSError as error:
                self._fault = self._fault or error

    def close(self) -> None:
        if (timer := self._timer) is not None:
            timer.cancel()
            timer.join()
            self._sync()
        with self._syncing:
            if not self._file.closed:
                self._file.close()
                _in_use.discard(self.path)
