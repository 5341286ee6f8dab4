from relkit._types import Floats, Indices

KINDS: dict[str, int]
"""The laws that the kernel knows; laws.pxd gives their two parameters and their tables."""
FAMILIES: dict[str, int]
"""The pair copulas of links.pxd."""
TABLE_STEP: float
TABLE_REACH: int

class Transform:
    """Input j is its law's quantile at component `source[j]` of `factor @ u`.

    `starts` has the first column in which each row of `factor` is not zero. Then each of the
    `links` changes one component: they hold the fields of a `Link`, with its three tables stacked.
    """

    def __init__(
        self,
        source: Indices,
        kind: Indices,
        first: Floats,
        second: Floats,
        tables: tuple[Floats | None, ...],
        factor: Floats | None,
        starts: Indices | None,
        links: tuple[tuple[int, int, int, tuple[int, int], tuple[float, ...], Floats], ...],
    ) -> None: ...
    def apply(self, u: Floats, rows: Indices, x: Floats, threads: int) -> bool:
        """Fill `x`, in either memory order, from the given rows of `u`.

        Returns whether it has left any as NaN, for want of a piece of a table.
        """
