"""The checkpoint: an append-only journal of model values. docs/files.md describes the format.

A run is deterministic, so its n-th value always belongs to the same sample. Resuming is running
again, with the values that the journal has.
"""

import contextlib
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

from relkit._files import written_atomically
from relkit._types import Floats, Indices

VERSION = 1
_MAGIC = b"relkit checkpoint\n"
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


class Journal:
    """Nothing is written to a file that exists until it has proved to belong to this run."""

    def __init__(
        self, path: Path, identity: Mapping[str, str], model: str, seed: int, seed_given: bool
    ) -> None:
        self.path, self.position, self._synced = path.resolve(), 0, time.monotonic()
        if not self.path.exists() or self.path.stat().st_size == 0:
            header = {"version": VERSION, "seed": hex(seed), "model": model, "identity": identity}
            with written_atomically(self.path, replace=self.path.exists()) as draft:
                draft.write(_MAGIC + json.dumps(header).encode() + b"\n")
        self._open()
        try:
            header = self._read_header()
            self.seed = int(header["seed"], 16)
            self._compare(header["identity"], identity, seed if seed_given else self.seed)
            self._read_entries()
            # Its code may differ and its values not, as after a fix for a crash.
            self.model_changed = header["model"] != model and bool(self._known.any())
            self.model_in_doubt = self.model_changed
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

    def refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"checkpoint {self.path} belongs to another run: {difference}. It is left as it was; "
            "give another path, or delete it to start afresh."
        )

    def _read_header(self) -> Any:
        try:
            if self._file.read(len(_MAGIC)) != _MAGIC:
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
            raise self.refusal(f"its seed (rng) is {self.seed}, not {seed}")
        for name in (
            name for name in identity if stored.get(name, identity[name]) != identity[name]
        ):
            short = len(stored[name] + identity[name]) < 120 and name != "problem"
            raise self.refusal(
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
        length = max((first + len(entries) for first, entries in records), default=0)
        self._entries, self._known = np.zeros(length, _ENTRY), np.zeros(length, bool)
        for first, entries in records:
            self._entries[first : first + len(entries)] = entries
            self._known[first : first + len(entries)] = True

    def recall(self, tags: Tags) -> tuple[int, Floats, NDArray[np.bool_]]:
        """Take the next positions. Return the first, their values and which of those are known."""
        first, self.position = self.position, self.position + len(tags)
        entries, known = np.zeros(len(tags), _ENTRY), np.zeros(len(tags), bool)
        stored = self._entries[first : self.position]
        entries[: len(stored)], known[: len(stored)] = stored, self._known[first : self.position]
        if np.any(known & (entries["tag"] != tags)):
            raise self.refusal(
                "its samples differ, as they may for another max_evals, machine or relkit release"
            )
        return first, entries["value"].copy(), known

    def probes(self, sign: float) -> Indices:
        """The positions to run again if the model looks changed.

        They are the first value, the one that lies deepest towards failure, and a failed run.
        """
        if not self.model_changed:
            return np.arange(0)
        values = self._entries["value"]
        finite = np.flatnonzero(self._known & np.isfinite(values))
        deepest = finite[np.argsort(sign * values[finite], kind="stable")[:1]]
        failed = np.flatnonzero(self._known & np.isnan(values))
        return np.unique(np.concatenate([finite[:1], deepest, failed[:1]]))

    def confirm(self, stored: Floats, again: Floats) -> None:
        """Settle the doubt about the model, from some of its values computed again."""
        values = self._entries["value"]
        typical = values[self._known & np.isfinite(values)][:100]
        scale = np.median(np.abs(typical)) if len(typical) else 0.0
        same = np.isclose(again, stored, rtol=1e-7, atol=1e-7 * scale, equal_nan=True)
        if not same.all():
            i = same.argmin()
            raise self.refusal(
                f"its model gave {stored[i]:.9g} where this one gives {again[i]:.9g}"
            )
        self.model_in_doubt = False

    def append(self, positions: Indices, values: Floats, tags: Tags) -> None:
        """`positions` ascend. The system has the data on return, and the disk within a second."""
        entries = np.empty(len(values), _ENTRY)
        entries["value"], entries["tag"] = values, tags
        breaks, data = np.flatnonzero(np.diff(positions) != 1) + 1, b""
        for where, part in zip(np.split(positions, breaks), np.split(entries, breaks), strict=True):
            if len(part):
                rest = _HEAD.pack(0, where[0], len(part))[4:] + part.tobytes()
                data += struct.pack("<I", zlib.crc32(rest)) + rest
        descriptor = self._file.fileno()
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
