from relkit._types import Floats, Indices

class Transform:
    """`x = shift + scale * u`, where inputs of zero scale have no component in `u`."""

    def __init__(self, shift: Floats, scale: Floats) -> None: ...
    def apply(self, u: Floats, rows: Indices, x: Floats, threads: int) -> None:
        """Fill `x`, in either memory order, from the given rows of `u`."""
