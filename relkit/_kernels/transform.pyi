from relkit._types import Floats, Indices

def to_physical(
    source: Indices, shift: Floats, scale: Floats, u: Floats, rows: Indices, x: Floats, threads: int
) -> None:
    """Fill `x`, in either memory order, with `shift + scale * u[rows][:, source]`."""
