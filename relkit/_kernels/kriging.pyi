from relkit._types import Floats

def predict(
    points: Floats,
    known: Floats,
    weights: Floats,
    factor: Floats | None,
    gaussian: bool,
    out: Floats,
    threads: int,
) -> None:
    """See `relkit.surrogates.process`."""
