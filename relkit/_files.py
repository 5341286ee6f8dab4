"""Paths from users, and files that appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]
CHECKPOINT_MARK = b"relkit checkpoint\n"


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {type(value).__name__}")
    return Path(value).expanduser().absolute()


@contextlib.contextmanager
def written_atomically(path: Path, replace: bool = True) -> Iterator[IO[bytes]]:
    """A link is followed, and a file keeps its mode. Without `replace`, it is left as it is."""
    path = Path(os.path.realpath(path))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist")
    if path.exists() and not path.is_file():
        raise (IsADirectoryError if path.is_dir() else OSError)(f"{path} is not a regular file")
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            with contextlib.suppress(OSError):  # there is none yet, or the system has no modes
                shutil.copymode(path, draft)
                if hasattr(os, "chown"):
                    os.chown(draft, -1, path.stat().st_gid)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace:
            draft.replace(path)
        else:
            try:
                os.link(draft, path)
            except OSError:  # it exists, or the file system has no links
                if not path.exists():
                    draft.replace(path)
        _sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Until then, a power cut may lose a new file's name. Not every system can do it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def locked(file: IO[bytes], shared: bool = False) -> bool | None:
    """Try to lock a file. False if another process has it, and None where there are no locks.

    Unlike flock, this lock is not inherited by forked workers that outlive a kill. It ends when the
    process closes any of its descriptors of the file.
    """
    try:
        import fcntl

        fcntl.lockf(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except (ImportError, OSError):
        return None
    return True
