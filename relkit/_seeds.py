"""From the user's `rng` to one integer seed, and from that to the keys of random streams."""

import hashlib
import secrets
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.random import BitGenerator, Generator, SeedSequence

RNG: TypeAlias = "int | Sequence[int] | Generator | BitGenerator | SeedSequence | None"


def resolve_seed(rng: RNG) -> int:
    """An integer that repeats the run when it is passed as `rng`."""
    if rng is None:
        return secrets.randbits(63)
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool):
        if rng < 0:
            raise ValueError(f"rng must not be negative, but is {rng}")
        return int(rng)
    expected = f"rng must be None, an integer or a numpy.random.Generator, not {rng!r}"
    if isinstance(rng, bool):
        raise TypeError(expected)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise TypeError(expected) from error


def stream_key(seed: int, purpose: str, number: int = 0) -> bytes:
    """A 256-bit key. Keys that differ in any argument give unrelated streams."""
    return hashlib.blake2b(f"{seed:x} {purpose} {number}".encode(), digest_size=32).digest()


def derived_key(key: bytes, purpose: str) -> bytes:
    return hashlib.blake2b(purpose.encode(), key=key, digest_size=32).digest()


def derived_seed(seed: int, purpose: str, number: int = 0) -> int:
    """The seed of a run within a run."""
    return int.from_bytes(stream_key(seed, purpose, number)[:8], "little") >> 1
