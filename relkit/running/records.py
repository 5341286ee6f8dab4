"""The file format of checkpoints, which docs/files.md describes: a header, then records."""

import json
import os
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from relkit._files import CHECKPOINT_MARK
from relkit._types import Floats, Indices, Tags

VERSION = 2
_HEAD = struct.Struct("<IQI")  # checksum of the rest, first position or kind, units that follow
_SHAPE = struct.Struct("<IIII")  # rows, inputs, outputs, whether they are copies of hashed values
_ENTRY = np.dtype([("value", "<f8"), ("tag", "<u8")])
_UNIT, _LAST_POSITION, _SAMPLES, _NOTE = 16, 2**62, 2**63, 2**63 + 1
_LONGEST_HEADER = 2**28


class Study(NamedTuple):
    """One call of an estimator: its settings as text, its seed, and the digest of its model.

    `limits` are those on a solver's runs, on which it depends which of them fail.
    """

    identity: dict[str, str]
    seed: int
    model: str
    limits: str

    @classmethod
    def of(cls, stored: Any) -> "Study":
        identity = {str(name): str(text) for name, text in stored["identity"].items()}
        return cls(
            identity, int(stored["seed"], 16), str(stored["model"]), str(stored.get("limits", ""))
        )

    def stored(self) -> dict[str, Any]:
        return self._asdict() | {"seed": hex(self.seed)}

    def differences(self, identity: dict[str, str]) -> list[str]:
        """A setting that it lacks was added by a later release."""
        return [name for name, text in identity.items() if self.identity.get(name, text) != text]


class Block(NamedTuple):
    """Samples and their outputs, and the number of the study that stored them."""

    x: Floats
    values: Floats
    study: int
    copied: bool


@dataclass
class Contents:
    """`columns` says what the inputs and outputs are. The records are sound up to byte `end`."""

    version: int
    edition: int
    studies: list[Study]
    columns: Any
    end: int
    blocks: list[Block] = field(default_factory=list)
    hashed: list[tuple[Indices, Floats, Tags]] = field(default_factory=list)
    notes: dict[str, Any] = field(default_factory=dict)

    def enter(self, kind: int, body: bytes) -> None:
        if kind < _LAST_POSITION:
            entries = np.frombuffer(body, _ENTRY)
            self.hashed.append((kind + np.arange(len(entries)), entries["value"], entries["tag"]))
        elif kind == _SAMPLES:
            rows, inputs, outputs, copied = _SHAPE.unpack_from(body)
            table = np.frombuffer(body, "<f8", rows * (inputs + outputs), _SHAPE.size)
            x, values = np.hsplit(table.reshape(rows, inputs + outputs), [inputs])
            other = self.blocks and self.blocks[0].values.shape[1] != outputs
            if other or not outputs or inputs != self.columns["width"]:
                raise ValueError("the samples differ in shape")
            self.blocks.append(Block(x, values, len(self.studies) - 1, bool(copied)))
        elif kind == _NOTE:
            self._enter_note(json.loads(body))

    def _enter_note(self, note: Any) -> None:
        match note:
            case {"study": study, "columns": columns}:
                self.studies.append(Study.of(study))
                self.columns = _checked(columns)
            case {"forget": "failed runs"}:
                ran = [~np.isnan(block.values).any(axis=1) for block in self.blocks]
                self.blocks = [
                    block._replace(x=block.x[own], values=block.values[own])
                    for block, own in zip(self.blocks, ran, strict=True)
                ]
                self.hashed = [
                    (positions[own := ~np.isnan(values)], values[own], tags[own])
                    for positions, values, tags in self.hashed
                ]
            case {"name": str(name), "value": value}:
                self.notes[name] = value

    def samples(self) -> tuple[Floats, Floats]:
        none = [np.empty((0, self.columns["width"] if self.columns else 0))], [np.empty((0, 1))]
        return (
            np.vstack([block.x for block in self.blocks] or none[0]),
            np.vstack([block.values for block in self.blocks] or none[1]),
        )


def _checked(columns: Any) -> Any:
    names = columns["inputs"]
    if not 0 < int(columns["width"]) < 2**32 or (names and len(names) != columns["width"]):
        raise ValueError("the inputs' names do not fit")
    return {"outputs": None} | columns | {"width": int(columns["width"])}


def read(file: IO[bytes], path: Path) -> Contents:
    """Up to the first record that is torn or fails its checksum."""
    size = os.fstat(file.fileno()).st_size
    try:
        if file.read(len(CHECKPOINT_MARK)) != CHECKPOINT_MARK:
            raise ValueError
        header = json.loads(file.readline(_LONGEST_HEADER))
        if (version := header["version"]) <= VERSION:
            columns = _checked(header["columns"]) if version > 1 else None
            edition = int(header.get("edition", 1))
            contents = Contents(version, edition, [Study.of(header)], columns, file.tell())
            while len(head := file.read(_HEAD.size)) == _HEAD.size:
                checksum, kind, count = _HEAD.unpack(head)
                body = file.read(min(count * _UNIT, size))
                if len(body) < count * _UNIT or zlib.crc32(head[4:] + body) != checksum:
                    break
                contents.enter(kind, body)
                contents.end = file.tell()
            return contents
    except (
        *(ArithmeticError, AttributeError, LookupError, RecursionError),
        *(TypeError, ValueError, struct.error),
    ):
        raise ValueError(f"checkpoint {path} is damaged, or not a checkpoint") from None
    raise ValueError(f"checkpoint {path} is from a newer relkit. Upgrade relkit.")


def header(study: Study, edition: int, columns: Any) -> bytes:
    fields = {"version": VERSION, "edition": edition, "columns": columns} | study.stored()
    return CHECKPOINT_MARK + json.dumps(fields).encode() + b"\n"


def _record(kind: int, body: bytes) -> bytes:
    body += b" " * (-len(body) % _UNIT)
    rest = _HEAD.pack(0, kind, len(body) // _UNIT)[4:] + body
    return struct.pack("<I", zlib.crc32(rest)) + rest


def of_samples(x: Floats, values: Floats, copied: bool) -> bytes:
    table = np.column_stack([x, values]).astype("<f8", copy=False)
    shape = _SHAPE.pack(*x.shape, table.shape[1] - x.shape[1], copied)
    return _record(_SAMPLES, shape + table.tobytes())


def of_hashed(positions: Indices, values: Floats, tags: Tags) -> bytes:
    """`positions` ascend."""
    entries = np.empty(len(values), _ENTRY)
    entries["value"], entries["tag"] = values, tags
    breaks = np.flatnonzero(np.diff(positions) != 1) + 1
    parts = zip(np.split(positions, breaks), np.split(entries, breaks), strict=True)
    return b"".join(_record(where[0], part.tobytes()) for where, part in parts if len(part))


def of_note(**note: Any) -> bytes:
    return _record(_NOTE, json.dumps(note).encode())
