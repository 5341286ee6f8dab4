from relkit._types import Floats, Indices

KINDS: dict[str, int]
"""The laws that the kernel knows; laws.pxd gives their two parameters."""

class Transform:
    """Input j is its law's quantile at component `source[j]` of `factor @ u`."""

    def __init__(
        self,
        source: Indices,
        kind: Indices,
        first: Floats,
        second: Floats,
        factor: Floats | None,
        lower_gamma: int,
        upper_gamma: int,
    ) -> None: ...
    def apply(self, u: Floats, rows: Indices, x: Floats, threads: int) -> None:
        """Fill `x`, in either memory order, from the given rows of `u`."""
