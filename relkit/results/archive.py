"""The file format of results: a zip of one JSON document and NumPy arrays. No pickle.

Only types with a `Form` are written or built. docs/files.md describes the format.
"""

import contextlib
import json
import math
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from relkit._files import CHECKPOINT_MARK, PathLike, as_path, written_atomically
from relkit._resources import require_memory

FORMAT, VERSION = "relkit", 2
_DOCUMENT = "relkit.json"
# `save` does not compress, and a result has some megabytes. A file that was packed again later may
# unpack to so many bytes, or so many times its size.
_ALWAYS_UNPACKED, _MOST_EXPANSION = 2**22, 20
_MOST_BYTES, _LONGEST_DOCUMENT = 2**38, 2**30

K = TypeVar("K", bound=type)


class Form(NamedTuple):
    """An object is stored under `name` with the fields that `write` gives.

    It comes back as ``read(its class, **fields)``.
    """

    name: str
    write: Callable[[Any], dict[str, Any]]
    read: Callable[..., Any]


_forms: dict[type, Form] = {}
_classes: dict[str, type] = {}


def saved_as(form: Form) -> Callable[[K], K]:
    """Tie a class to its form."""

    def tie(kind: K) -> K:
        _forms[kind], _classes[form.name] = form, kind
        return kind

    return tie


def _encoded(value: Any, arrays: list[Any]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(np.require(value, requirements="C"))
        return {"array": f"{len(arrays) - 1}.npy"}
    form = next((_forms[kind] for kind in type(value).__mro__ if kind in _forms), None)
    if form is not None:
        fields = {key: _encoded(item, arrays) for key, item in form.write(value).items()}
        return {"type": form.name, "fields": fields}
    if isinstance(value, dict):
        return {"pairs": [_encoded(pair, arrays) for pair in value.items()]}
    if isinstance(value, tuple | list):
        return [_encoded(item, arrays) for item in value]
    raise TypeError(f"a {type(value).__name__} cannot be saved")


class _Excessive(Exception):
    pass


def _require_modest(archive: zipfile.ZipFile, size: int) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > max(_ALWAYS_UNPACKED, _MOST_EXPANSION * size):
        raise _Excessive(
            f"it unpacks to {unpacked:,} bytes; the limit is {_MOST_EXPANSION} times its size"
        )
    if unpacked > _MOST_BYTES or archive.getinfo(_DOCUMENT).file_size > _LONGEST_DOCUMENT:
        raise _Excessive(
            f"the limits are {_MOST_BYTES >> 30} GiB, and {_LONGEST_DOCUMENT >> 30} GiB of text"
        )
    require_memory(unpacked / 8, "this file")


class _Arrays:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._read = archive, set[str]()

    def take(self, name: str) -> Any:
        if name in self._read:
            raise _Excessive(f"it names the array {name!r} again, and the limit is once")
        self._read.add(name)
        with self._archive.open(name) as member:
            if np.lib.format.read_magic(member) != (1, 0):
                raise ValueError("an array has an unknown format")
            shape, _, kind = np.lib.format.read_array_header_1_0(member)
            numbers = math.prod(shape)
            if numbers * max(kind.itemsize, 1) > self._archive.getinfo(name).file_size:
                raise ValueError("an array is smaller than it claims")
            member.seek(0)
            array = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # the checksum is verified at the end
        return np.require(array, array.dtype.newbyteorder("="), "C")


def _decoded(value: Any, archive: _Arrays) -> Any:
    match value:
        case list():
            return tuple(_decoded(item, archive) for item in value)
        case {"float": text}:
            return float(text)
        case {"array": name}:
            return archive.take(name)
        case {"pairs": pairs}:
            return dict(_decoded(pairs, archive))
        case {"type": name, "fields": dict(fields)}:
            kind, stored = _classes[name], {k: _decoded(v, archive) for k, v in fields.items()}
            return _forms[kind].read(kind, **stored)
    return value


def save(value: Any, path: PathLike) -> None:
    with contextlib.suppress(OSError):
        if (location := as_path("path", path)).is_file():
            with location.open("rb") as existing:
                if existing.read(len(CHECKPOINT_MARK)) == CHECKPOINT_MARK:
                    raise ValueError(f"{location} is a checkpoint, whose runs would be lost")
    arrays: list[Any] = []
    document = {"format": FORMAT, "version": VERSION, "content": _encoded(value, arrays)}
    with written_atomically(as_path("path", path)) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


class _Newer(Exception):
    pass


def load(path: PathLike) -> Any:
    location = as_path("path", path)
    with location.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                _require_modest(archive, location.stat().st_size)
                document = json.loads(archive.read(_DOCUMENT))
                if document["version"] > VERSION:
                    raise _Newer(document["version"])
                return _decoded(document["content"], _Arrays(archive))
        except _Excessive as excess:
            raise ValueError(f"{location} is refused: {excess}") from None
        except _Newer as newer:
            raise ValueError(
                f"{location} has format version {newer}, from a newer relkit; this one reads up to "
                f"version {VERSION}. Upgrade relkit."
            ) from None
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
            *(ArithmeticError, AttributeError, LookupError, StopIteration, TypeError, ValueError),
        ) as error:
            raise ValueError(
                f"{location} is damaged, or is not a relkit file: {error!r}"
            ) from error
