import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats

TILE: int

def log_sums(
    rows: Floats,
    tiles: Floats,
    linear: int,
    closes: NDArray[np.uint8] | None,
    out: Floats,
    threads: int,
) -> None:
    """See `relkit._logsums`."""
