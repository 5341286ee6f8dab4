"""The file format of results: a zip of one JSON document and NumPy arrays. No pickle.

Only registered types are written or built. docs/files.md describes the format.
"""

import dataclasses
import importlib
import json
import math
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from relkit._files import CHECKPOINT_MARK, PathLike, as_path, written_atomically

FORMAT, VERSION = "relkit", 1
_DOCUMENT = "relkit.json"

Fields = Callable[[Any], dict[str, Any]]
_by_type: dict[type, tuple[str, Fields]] = {}
_by_name: dict[str, Callable[..., Any]] = {}


def register(kind: type, fields: Fields, build: Callable[..., Any] | None = None) -> None:
    """An object is stored as `fields` gives them, and comes back as ``build(**fields)``."""
    _by_type[kind], _by_name[kind.__name__] = (kind.__name__, fields), build or kind


def register_record(kind: Any) -> None:
    """A dataclass or a named tuple, stored by its fields without their leading underscores."""
    names = kind._fields if issubclass(kind, tuple) else [f.name for f in dataclasses.fields(kind)]
    own = {name.lstrip("_"): name for name in names}
    register(
        kind,
        lambda value: {key: getattr(value, name) for key, name in own.items()},
        lambda **stored: kind(**{own[key]: value for key, value in stored.items()}),
    )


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
    kind = next((kind for kind in type(value).__mro__ if kind in _by_type), None)
    if kind is not None:
        name, fields = _by_type[kind]
        return {"type": name, "fields": {k: _encoded(v, arrays) for k, v in fields(value).items()}}
    if isinstance(value, dict):
        return {"pairs": [_encoded(pair, arrays) for pair in value.items()]}
    if isinstance(value, tuple | list):
        return [_encoded(item, arrays) for item in value]
    raise TypeError(f"a {type(value).__name__} cannot be saved")


def _decoded(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case list():
            return tuple(_decoded(item, archive) for item in value)
        case {"float": text}:
            return float(text)
        case {"array": name}:
            with archive.open(name) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                member.read()  # the checksum is verified at the end
            return np.require(array, array.dtype.newbyteorder("="), "C")
        case {"pairs": pairs}:
            return dict(_decoded(pairs, archive))
        case {"type": name, "fields": dict(fields)}:
            return _by_name[name](**{key: _decoded(item, archive) for key, item in fields.items()})
    return value


def save(value: Any, path: PathLike) -> None:
    importlib.import_module("relkit.storage")  # which registers the types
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
        if file.read(len(CHECKPOINT_MARK)) == CHECKPOINT_MARK:
            raise ValueError(
                f"{location} is a checkpoint, not a saved result. Repeat the call that wrote it, "
                "with checkpoint=."
            )
        try:
            with zipfile.ZipFile(file) as archive:
                document = json.loads(archive.read(_DOCUMENT))
                if document["version"] > VERSION:
                    raise _Newer(document["version"])
                return _decoded(document["content"], archive)
        except _Newer as newer:
            raise ValueError(
                f"{location} has format version {newer}, from a newer relkit; this one reads up to "
                f"version {VERSION}. Upgrade relkit."
            ) from None
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
            *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
        ) as error:
            raise ValueError(
                f"{location} is damaged, or is not a relkit file: {error!r}"
            ) from error
