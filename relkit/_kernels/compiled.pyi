from relkit._types import Floats

def open_capsule(capsule: object) -> tuple[int, int]:
    """The addresses of the function and of the user data in a capsule."""

def call_model(
    function: int, takes_data: bool, data: int, x: Floats, out: Floats, threads: int
) -> None:
    """Call the function on every row of `x`."""
