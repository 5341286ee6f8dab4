from typing import Any

from relkit._types import Floats, Indices

BLOCK: int
"""How many trajectories advance together."""

class Integrator:
    """Runs a `Recursion`. `watch`, `paths` and `noise` are those of relkit.dynamics.paths."""

    def __init__(self, recursion: Any, gain: Floats, watch: Any) -> None: ...
    def advance(
        self, paths: Any, noise: Any, order: Indices, until: Floats | None, threads: int
    ) -> None:
        """Advance the paths listed in `order`, in place, to the end or until `peak >= until`.

        Either all of them are at time 0, or none. A path that fails gets NaN as its peak.
        """

    def record(self, paths: Any, noise: Any, registers: Indices, threads: int) -> Floats:
        """Advance all paths from time 0 to the end. Return `(path, time, register)`."""

    def steered(self, paths: Any, noise: Any, steering: Any, u: Floats, threads: int) -> Floats:
        """Advance all paths from time 0 to the end, with their streams steered into events.

        Return each one's number of events that occur, and its sum of tilts. The noise is written
        to `u`, unless that has no rows.
        """

def build_noise(noise: Any, start: Indices, out: Floats, rows: Indices, threads: int) -> None:
    """Write to `out[rows]` the noise's stored rows up to `start`, and its streams from there on."""
