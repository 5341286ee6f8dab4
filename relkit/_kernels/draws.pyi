from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices

class Rule(IntEnum):
    FRESH = 0
    CONDITIONAL = 1
    METROPOLIS_GAUSSIAN = 2
    METROPOLIS_UNIFORM = 3

def draw(
    rule: Rule,
    spread: float,
    key: bytes,
    streams: Indices,
    pool: Floats,
    parents: Indices,
    children: Indices,
    threads: int,
) -> None:
    """Write row `children[i]` of `pool` from row `parents[i]` and stream `streams[i]`."""

def raw_bits(state: tuple[int, int, int, int], out: NDArray[np.uint64]) -> None:
    """The generator's output from a given state."""

def stream_state(key: bytes, index: int) -> tuple[int, int, int, int]:
    """The state in which a stream begins."""

def normal_pair(radius_bits: int, angle_bits: int) -> tuple[float, float]:
    """The two normal variates that two raw words give."""
