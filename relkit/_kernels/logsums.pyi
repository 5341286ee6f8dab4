import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats

TILE: int
SMALL_TILE: int

def log_sums(
    rows: Floats,
    tiles: Floats,
    linear: int,
    closes: NDArray[np.uint8] | None,
    out: Floats,
    threads: int,
) -> None:
    """See `relkit._logsums`."""

def log_sums_of_few(u: Floats, columns: Floats, out: Floats, threads: int) -> None:
    """`columns` has `SMALL_TILE` offsets in its first row, then a row for each column of u."""
