"""Paths from users, and files that appear whole or not at all."""

import contextlib
import os
import secrets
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
    """Without `replace`, a file that exists by then is left as it is."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist")
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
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
    finally:
        draft.unlink(missing_ok=True)
