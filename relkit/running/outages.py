"""Telling a sample that the model cannot run from a time, or a worker, at which it can run none."""

import math
import time
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.errors import ModelError
from relkit.problems.outcomes import Outcome

# Where runs also fail by chance, a sample must fail so often that chance has only this probability.
_BY_CHANCE, _MOST_TRIES = 1e-6, 20
# So many samples that ran before are tried, out of a store of so many numbers.
_WITNESSES, _REMEMBERED_NUMBERS = 3, 2**17
# An outage is waited out for so many seconds, in turn.
_PAUSES = 1, 5, 25
_CURE = (
    "That is an outage, as of a licence, a disk or a worker, and no failure of the structure. Mend "
    "it; with checkpoint=, the same call resumes."
)

Again = Callable[[Floats], Floats]


def failed_runs(values: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.isnan(values).any(axis=tuple(range(1, values.ndim))))


class Outages:
    """A failed run counts once it has failed again, while a sample that ran before still runs."""

    def __init__(self, remote: bool, working: Floats) -> None:
        """`working` holds a sample that is known to run, or none."""
        self._least_tries = 3 if remote else 2  # so that two workers have had it
        self.working, self._ended_badly = working[:1], False
        self._runs = self.spurious = 0
        self._ran, self._remembered = list[Floats](), 0
        self._unproven = working[:0]  # one that failed before any had run

    @property
    def can_tell(self) -> bool:
        return len(self.working) > 0

    def note(self, outcome: Outcome) -> NDArray[np.bool_]:
        """For runs in the order in which they ended. Which have failed."""
        failed = failed_runs(outcome.values)
        self._runs, self._ended_badly = self._runs + len(failed), bool(failed[-1:].any())
        return failed

    def remember(self, u: Floats, rows: Indices) -> None:
        """Some of these rows, which have run."""
        room = _REMEMBERED_NUMBERS // u.shape[1] + 1
        if len(rows) and self._remembered < room:
            self._ran.append(u[rows[:: 1 + 4 * len(rows) // room]])
            self._remembered += len(self._ran[-1])

    def nearest_to(self, failed: Floats) -> Floats:
        """Samples that have run, beside some of these. A model may need its licence only there."""
        if not (self._ran and len(failed)):
            return failed[:0]
        self._ran = [ran := np.vstack(self._ran)]
        some = failed[:: 1 + (len(failed) - 1) // _WITNESSES]
        return ran[np.unique([np.square(ran - u).sum(axis=1).argmin() for u in some])]

    @property
    def _tries(self) -> int:
        rate = min(self.spurious / (self._runs + self.spurious), 0.9)
        return min(math.ceil(math.log(_BY_CHANCE, rate)), _MOST_TRIES) if rate else 2

    def settled(self, x: Floats, values: Floats, run: Again) -> Floats:
        """The values of a batch's failed runs, after any further tries."""
        if self.can_tell and len(self._unproven):
            if not failed_runs(run(self._unproven))[0]:
                raise ModelError(f"The model's first runs failed, but now succeed. {_CURE}")
            self._unproven = x[:0]
        left, tries = np.arange(len(x)), 1
        sound = not (self._ended_badly and len(left)) or self.wait(run)
        while (
            len(left)
            and (tries < max(self._tries, self._least_tries) or not sound)
            and tries < _MOST_TRIES
        ):
            values[left] = run(x[left])
            failed = failed_runs(values[left])
            self.spurious += tries * int(np.count_nonzero(~failed))
            self.working = self.working if self.can_tell else x[left[~failed][:1]]
            left, tries = left[failed], tries + 1
            sound = len(left) == 0 or self.wait(run)
        if not (self.can_tell or len(self._unproven)):
            self._unproven = x[:1]
        return values

    def wait(self, run: Again) -> bool:
        """Until some samples that ran before have each run again. Whether they did so at once."""
        left = self.working
        for number, pause in enumerate((0, 0, 0, *_PAUSES)):
            time.sleep(pause)
            if not self.can_tell or len(left := left[failed_runs(run(left))]) == 0:
                return number == 0
            self.spurious += 1
        raise ModelError(f"The model now fails on a sample that it ran before. {_CURE}", left[0])


def doubt_of(records: Iterable[Outages]) -> str | None:
    """For a study in which some failed runs have counted."""
    if not (spurious := sum(record.spurious for record in records)):
        return None
    return (
        f"The model failed {spurious:,} time(s) on samples that it then ran. The failed "
        "runs that count have failed repeatedly, but may be the machine's fault too."
    )
