"""The checkpoint: an append-only journal of model values. docs/files.md describes the format.

A run is deterministic, so resuming is running again, with the values that the journal has. Each is
found by its position in the run and a hash of its sample. Where another budget leads to other
samples, they are simply new.
"""

import contextlib
import functools
import json
import os
import struct
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relkit._files import CHECKPOINT_MARK, as_path, written_atomically
from relkit._types import Floats, Indices
from relkit.running.fingerprints import Fingerprint

VERSION = 1
# Raised whenever a method comes to draw other samples, so that an older file's loss is told.
_EDITION = 2
# The positions from here on hold a note, one byte a value, and no model values.
_NOTE = 2**62
_HEAD = struct.Struct("<IQI")  # checksum of the rest, first position, count
_ENTRY = np.dtype([("value", "<f8"), ("tag", "<u8")])
_SYNC_SECONDS = 1.0

# POSIX locks do not keep a process from itself.
_in_use: set[Path] = set()

Tags = NDArray[np.uint64]


def tags_of(u: Floats) -> Tags:
    """A hash of each row."""
    bits = np.ascontiguousarray(u).view(np.uint64)
    factors = (2 * np.arange(u.shape[1], dtype=np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    return ((bits ^ (bits >> np.uint64(31))) * factors).sum(axis=1, dtype=np.uint64)


def _keys(positions: Indices, tags: Tags) -> Tags:
    return tags + positions.astype(np.uint64) * np.uint64(0xBF58476D1CE4E5B9)


def settings_in(checkpoint: Any) -> dict[str, str] | None:
    """Those of the run that wrote this file, as text. None if there is no sound one yet."""
    if checkpoint is None or (path := as_path("checkpoint", checkpoint).resolve()) in _in_use:
        return None  # to close a file would give up this process's lock on it
    try:
        with path.open("rb") as file:
            sound = file.read(len(CHECKPOINT_MARK)) == CHECKPOINT_MARK
            identity = json.loads(file.readline())["identity"] if sound else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return {str(k): str(v) for k, v in identity.items()} if isinstance(identity, dict) else None


class Journal:
    """Nothing is written to a file that exists until it has proved to belong to this run."""

    def __init__(
        self,
        path: Path,
        identity: Mapping[str, str],
        model: Fingerprint,
        seed: int,
        seed_given: bool,
    ) -> None:
        self.path, self.position, self._synced = path.resolve(), 0, time.monotonic()
        if not self.path.exists() or self.path.stat().st_size == 0:
            header = {
                "version": VERSION,
                "edition": _EDITION,
                "seed": hex(seed),
                "model": model.digest,
                "identity": identity,
            }
            with written_atomically(self.path, replace=self.path.exists()) as draft:
                draft.write(CHECKPOINT_MARK + json.dumps(header).encode() + b"\n")
        self._open()
        try:
            header = self._read_header()
            self.seed = int(header["seed"], 16)
            self._compare(header["identity"], identity, seed if seed_given else self.seed)
            self._read_entries()
            self._older = header.get("edition", 1) != _EDITION
            # Its code may differ and its values not, as after a fix for a crash.
            self.model_changed = header["model"] != model.digest and len(self._keys) > 0
            self._in_doubt = self.model_changed or not model.complete
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        import fcntl

        busy = f"checkpoint {self.path} is in use by another run"
        if self.path in _in_use:
            raise ValueError(busy)
        self._file = self.path.open("r+b")
        try:
            # Unlike flock, this lock is not inherited by forked workers that outlive a kill.
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            self._file.close()
            raise ValueError(busy) from None
        _in_use.add(self.path)

    def close(self) -> None:
        if not self._file.closed:
            _in_use.discard(self.path)
            with self._file, contextlib.suppress(OSError):
                os.fsync(self._file.fileno())

    def _refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"checkpoint {self.path} belongs to another run: {difference}. It is left as it was; "
            "give another path, or delete it to start afresh."
        )

    def _read_header(self) -> Any:
        try:
            if self._file.read(len(CHECKPOINT_MARK)) != CHECKPOINT_MARK:
                raise ValueError
            header = json.loads(self._file.readline())
            newer = header["version"] > VERSION
            if not (newer or {"seed", "model", "identity"} <= header.keys()):
                raise ValueError
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"checkpoint {self.path} is damaged, or not a checkpoint") from None
        if newer:
            raise ValueError(f"checkpoint {self.path} is from a newer relkit. Upgrade relkit.")
        return header

    def _compare(self, stored: Mapping[str, str], identity: Mapping[str, str], seed: int) -> None:
        if seed != self.seed:
            raise self._refusal(f"its seed (rng) is {self.seed}, not {seed}")
        for name in (
            name for name in identity if stored.get(name, identity[name]) != identity[name]
        ):
            short = len(stored[name] + identity[name]) < 120 and name != "problem"
            raise self._refusal(
                f"its {name} "
                + (f"is {stored[name]}, not {identity[name]}" if short else "differs")
            )

    def _read_entries(self) -> None:
        """Up to the first record that is torn or fails its checksum."""
        self._end, records = self._file.tell(), []
        size = os.fstat(self._file.fileno()).st_size
        while len(head := self._file.read(_HEAD.size)) == _HEAD.size:
            checksum, first, count = _HEAD.unpack(head)
            body = self._file.read(min(count * _ENTRY.itemsize, size))
            if len(body) < count * _ENTRY.itemsize or zlib.crc32(head[4:] + body) != checksum:
                break
            records.append((first, np.frombuffer(body, _ENTRY)))
            self._end = self._file.tell()
        self._torn = self._end < size
        none = 0, np.empty(0, _ENTRY)
        entries = np.concatenate([part for _, part in (none, *records)])
        positions = np.concatenate(
            [first + np.arange(len(part)) for first, part in (none, *records)]
        )
        # Of two records for one sample, as after a failed run was mended, the later counts.
        self._keys, latest = np.unique(_keys(positions, entries["tag"])[::-1], return_index=True)
        self._values, self._positions = entries["value"][::-1][latest], positions[::-1][latest]
        self._tags, self._unused = entries["tag"][::-1][latest], self._positions < _NOTE
        self._recalled = np.arange(0)
        self._appended, self._probes = False, np.arange(0)

    @property
    def note(self) -> Any:
        """What `write_note` stored, or None."""
        rows = np.flatnonzero(self._positions >= _NOTE)
        text = self._values[rows[np.argsort(self._positions[rows])]].astype(np.uint8).tobytes()
        return json.loads(text) if text else None

    def write_note(self, content: Any) -> None:
        codes = np.frombuffer(json.dumps(content).encode(), np.uint8)
        self.append(
            _NOTE + np.arange(len(codes)), codes.astype(float), np.zeros_like(codes, np.uint64)
        )

    @property
    def loss(self) -> str | None:
        """After a run: what to say of an older release's values that it had to do without."""
        if not (self._older and self._appended):
            return None
        lost = np.count_nonzero(~np.isin(self._tags[self._unused], self._tags[~self._unused]))
        if not lost:
            return None
        return (
            f"Checkpoint {self.path} is from an earlier release, in which this method drew other "
            f"samples. {lost:,} of its {len(self._unused):,} values "
            "could not be used, and stay in the file."
        )

    def recall(self, tags: Tags, anywhere: bool = False) -> tuple[int, Floats, NDArray[np.bool_]]:
        """Take the next positions. Return the first, their values and which of those are known.

        An older release may have drawn the same samples at other positions. Where a tag alone tells
        the value, it is then found `anywhere`.
        """
        first, self.position = self.position, self.position + len(tags)
        if len(self._keys) == 0:
            return first, np.zeros(len(tags)), np.zeros(len(tags), bool)
        keys = _keys(np.arange(first, self.position), tags)
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        known = self._keys[places] == keys
        if anywhere and self._older:
            order = self._by_tag
            others = order[np.searchsorted(self._tags, tags, sorter=order).clip(max=len(order) - 1)]
            places = np.where(known, places, others)
            known = (self._tags[places] == tags) & (self._positions[places] < _NOTE)
        self._unused[places[known]] = False
        self._recalled = np.where(known, places, -1)
        return first, np.where(known, self._values[places], 0.0), known

    @functools.cached_property
    def _by_tag(self) -> Indices:
        return np.lexsort((self._positions, self._tags))

    def choose_probes(self, sign: float) -> None:
        """Pick the values to compute again if the model looks changed, or cannot be looked into.

        They are the first value, the one that lies deepest towards failure, and a failed run.
        """
        if not self._in_doubt:
            return
        order = np.argsort(self._positions, kind="stable")[
            : np.count_nonzero(self._positions < _NOTE)
        ]
        values = self._values[order]
        finite, failed = np.flatnonzero(np.isfinite(values)), np.flatnonzero(np.isnan(values))
        deepest = finite[np.argsort(sign * values[finite], kind="stable")[:1]]
        self._probes = np.unique(order[np.concatenate([finite[:1], deepest, failed[:1]])])

    def probes(self) -> Indices:
        """Which of the values last recalled to compute again."""
        return np.flatnonzero(np.isin(self._recalled, self._probes))

    def confirm(self, stored: Floats, again: Floats) -> None:
        """Refuse a model that does not give these stored values again."""
        typical = self._values[np.isfinite(self._values)][:100]
        scale = np.median(np.abs(typical)) if len(typical) else 0.0
        same = np.isclose(again, stored, rtol=1e-7, atol=1e-7 * scale, equal_nan=True)
        if not same.all():
            i = same.argmin()
            raise self._refusal(
                f"its model gave {stored[i]:.9g} where this one gives {again[i]:.9g}"
            )

    def append(self, positions: Indices, values: Floats, tags: Tags) -> None:
        """`positions` ascend. The system has the data on return, and the disk within a second."""
        entries = np.empty(len(values), _ENTRY)
        entries["value"], entries["tag"] = values, tags
        breaks, data = np.flatnonzero(np.diff(positions) != 1) + 1, b""
        for where, part in zip(np.split(positions, breaks), np.split(entries, breaks), strict=True):
            if len(part):
                rest = _HEAD.pack(0, where[0], len(part))[4:] + part.tobytes()
                data += struct.pack("<I", zlib.crc32(rest)) + rest
        descriptor, self._appended = self._file.fileno(), True
        try:
            if self._torn:
                os.ftruncate(descriptor, self._end)
            self._torn, written = True, 0
            while written < len(data):
                written += os.pwrite(descriptor, data[written:], self._end + written)
            self._end, self._torn = self._end + written, False
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(descriptor)
                self._synced = time.monotonic()
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror} while writing checkpoint {self.path}. What it holds is intact: "
                "mend the cause and repeat the call.",
            ) from error
