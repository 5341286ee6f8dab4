import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices

def draw(key: bytes, streams: Indices, u: Floats, rows: Indices, threads: int) -> None:
    """Fill row `rows[i]` of `u` from stream `streams[i]`."""

def raw_bits(state: tuple[int, int, int, int], out: NDArray[np.uint64]) -> None:
    """The generator's output from a given state."""

def stream_state(key: bytes, index: int) -> tuple[int, int, int, int]:
    """The state in which a stream begins."""

def normal_pair(radius_bits: int, angle_bits: int) -> tuple[float, float]:
    """The two normal variates that two raw words give."""

def quick_normal_pair(radius_bits: int, angle_bits: int) -> tuple[float, float]:
    """The same in single precision, from the upper half of `angle_bits`."""
