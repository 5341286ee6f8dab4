def openmp_version() -> int:
    """The OpenMP specification's date as yyyymm, or 0 in a build without it."""

def max_threads() -> int:
    """OpenMP's default number of threads."""

def instruction_sets() -> list[str]:
    """Those that this processor runs, slowest first."""

def team_after(threads: int, gain: float, now: float) -> int: ...
def forget_losses(for_ever: bool = False) -> None: ...
