"""Telling a sample that the model cannot run from a time when it can run none."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats
from relkit.errors import ModelError

# A solver's failed run is always tried again. Those of a Python function, which seldom depends on
# anything outside, are tried again after so many in a row.
_IN_A_ROW = 10
# An outage is waited out for so many seconds, in turn.
_PAUSES = 1, 5, 25
_CURE = (
    "That is an outage, as of a licence or a disk, and no failure of the structure. Mend it; with "
    "checkpoint=, the same call resumes."
)


def failed_runs(values: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.isnan(values).any(axis=tuple(range(1, values.ndim))))


class Outages:
    """A failed run counts once it has failed again, while a sample that ran before still runs."""

    def __init__(self, external: bool, working: Floats) -> None:
        """`working` holds a sample that is known to run, or none."""
        self._least, self.working = 1 if external else _IN_A_ROW, working[:1]
        self._in_a_row = self._longest = 0
        self._unproven = working[:0]  # one that failed before any had run

    @property
    def can_tell(self) -> bool:
        return len(self.working) > 0

    def note(self, failed: NDArray[np.bool_]) -> None:
        """Runs in the order in which they ended."""
        for own in failed.tolist():
            self._in_a_row = own * (self._in_a_row + 1)
            self._longest = max(self._longest, self._in_a_row)

    def settled(self, x: Floats, values: Floats, run: Callable[[Floats], Floats]) -> Floats:
        """The values of a batch's failed runs, after any further tries."""
        if self.can_tell and len(self._unproven):
            if not failed_runs(run(self._unproven))[0]:
                raise ModelError(f"The model's first runs failed, but now succeed. {_CURE}")
            self._unproven = x[:0]
        left = np.arange(len(x) * (self._longest >= self._least))
        if len(left):
            ended_badly, self._longest, self._in_a_row = self._in_a_row > 0, 0, 0
            if ended_badly:
                self._await(run)
        while len(left):
            values[left] = run(x[left])
            if (failed := failed_runs(values[left])).all():
                break
            self.working = self.working if self.can_tell else x[left[~failed][:1]]
            if len(left := left[failed]):
                self._await(run)
        if not (self.can_tell or len(self._unproven)):
            self._unproven = x[:1]
        return values

    def _await(self, run: Callable[[Floats], Floats]) -> None:
        for pause in (0, *_PAUSES):
            time.sleep(pause)
            if not self.can_tell or not failed_runs(run(self.working))[0]:
                return
        raise ModelError(
            f"The model now fails on a sample that it ran before. {_CURE}", self.working[0]
        )
