"""What a long run of independent samples remembers for its curve, in constant memory."""

import math

import numpy as np

from relkit._types import Floats
from relkit.results.curves import IndependentTally, Snapshot
from relkit.results.intervals import Estimate

_TAIL = 10_000


class TailRecorder:
    """Keeps the lowest scores, and notes them each time that the run has grown tenfold."""

    def __init__(self) -> None:
        self._seen = self._waiting = 0
        self._lowest: list[Floats] = []
        self._cutoff = math.inf
        self._snapshots: list[Snapshot] = []

    def add(self, scores: Floats) -> None:
        while len(scores):
            milestone = _TAIL * 10 ** len(self._snapshots)
            part, scores = scores[: milestone - self._seen], scores[milestone - self._seen :]
            self._seen += len(part)
            if len(low := part[part <= self._cutoff]):
                self._lowest.append(low)
                self._waiting += len(low) + 10
            if self._seen == milestone:
                self._snapshots.append(self._snapshot())
            elif self._waiting > 4 * _TAIL:
                self._snapshot()

    def _snapshot(self) -> Snapshot:
        lowest = np.sort(np.concatenate(self._lowest))[:_TAIL].copy()
        self._lowest, self._waiting = [lowest], 0
        if len(lowest) == _TAIL:
            self._cutoff = math.nextafter(lowest[-1], -math.inf)
        return Snapshot(self._seen, lowest)

    def tally(self, limit: float, estimate: Estimate) -> IndependentTally:
        return IndependentTally((*self._snapshots, self._snapshot()), limit, estimate)
