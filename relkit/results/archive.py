"""The file format of results: a zip of one JSON document and NumPy arrays. No pickle.

Only types with a `Form` are written or built. docs/files.md describes the format.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from relkit._files import CHECKPOINT_MARK, PathLike, as_path, written_atomically

FORMAT, VERSION = "relkit", 2
_DOCUMENT = "relkit.json"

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
            kind, stored = _classes[name], {k: _decoded(v, archive) for k, v in fields.items()}
            return _forms[kind].read(kind, **stored)
    return value


def save(value: Any, path: PathLike) -> None:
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
