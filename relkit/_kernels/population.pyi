import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices

RULES: dict[str, int]
"""The kinds of proposal."""

class Population:
    """The n samples of the current level, of which k become seeds."""

    n: int
    k: int
    filled: int
    """How many samples the level has so far."""
    threshold: float
    """The score that bounds the current level."""
    pool: Floats
    scores: Floats
    kept: NDArray[np.void]
    """The heap, with the fields `score`, `index` and `row`; entry 0 is the next threshold."""
    sample_rows: Indices
    """With `keep_all`, every sample's row of the pool."""

    def __init__(
        self, n: int, k: int, dim: int, batch: int, limit: float, keep_all: bool, key: bytes
    ) -> None: ...
    def record(self, scores: Floats) -> None:
        """Add samples by score alone. Their vectors are built later, if they are kept."""

    def assign_rows(self) -> tuple[Indices, Indices]:
        """For a full level, the kept samples that lack a vector, and the rows to build it in."""

    def propose(self, rule: int, spread: float, key: bytes, count: int, threads: int) -> Indices:
        """Write candidates for the next samples. Return the rows of those that moved."""

    def pending_candidates(self) -> Indices:
        """Three rows: sample indices, parents' rows, candidates' rows. All now count as moved."""

    def seeds(self) -> tuple[Indices, Floats]:
        """Each chain's current row, and the highest score that keeps it inside the level."""

    def settle(self, scores: Floats, advance: bool) -> int:
        """Add each candidate that lies in the level, or else its parent. Count the former.

        `scores` belong to the candidates that moved. With `advance` the new sample becomes the
        state of its chain.
        """

    def promote(self, key: bytes) -> Indices:
        """Begin the next level with the seeds. Return their indices in the level just ended."""
