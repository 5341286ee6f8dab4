"""Looking for safety where the emulator is sure of failure.

Learning and the audit keep near the limit state. Behind it the model may be safe again: past the
far side of a band, or where its runs fail and count as safe.
"""

import math

import numpy as np

from relkit.regions.audit import Measure
from relkit.surrogates.audit import SURE
from relkit.surrogates.learning import Learner
from relkit.surrogates.training import serial_algebra

# So many calls miss holes that would put pf 35% off once in a hundred runs, and none that lie deep.
_FIRST = 16
# Once there is a sign of holes, their share is measured to this part of the target c.o.v.
_OF_TARGET, _LEAST_TO_MEASURE = 0.5, 48
# With a larger share, seen so often, the emulator's failure samples and its curve would mislead.
_TOO_MANY, _OFTEN = 0.1, 4


class Holes:
    def __init__(self, learner: Learner, target: float) -> None:
        self._learner, self._calls, self._target = learner, learner.calls, target
        self._rng = learner.run.generator("holes")
        self._tried = self._safe = 0

    @property
    def _suspected(self) -> bool:
        calls = self._calls
        return bool(self._safe or np.any(np.isnan(calls.margins()) & ~calls.fails()))

    @property
    def share(self) -> Measure:
        """Of the sure failures. Half a hole is added to the error, since few may be bad luck."""
        if not (self._tried and self._suspected):
            return Measure(0.0, 0.0)
        return Measure(self._safe / self._tried, math.sqrt(self._safe + 0.5) / self._tried)

    @property
    def _weight(self) -> float:
        """The share of the forecast that is sure."""
        return 1.0 if self._learner.plan is None else self._learner.plan.sure_share

    @property
    def least_due(self) -> int:
        """How many more calls an audited answer needs."""
        return 0 if self._tried else round(_FIRST * self._weight)

    @property
    def _due(self) -> float:
        if not (self._tried and self._suspected):
            return self.least_due
        wanted = self._tried * (self._weight * self.share.error / (_OF_TARGET * self._target)) ** 2
        return min(max(wanted, _LEAST_TO_MEASURE * self._weight) - self._tried, self._tried)

    def obstacle(self, spared: int) -> str | None:
        """After the calls that are due, but for so many: why the emulator will not do, if so."""
        while (count := min(self._due, self._calls.room - spared)) >= max(self.least_due, 1):
            self._send(self._calls.rounded(count))
            if self._safe >= _OFTEN and self._weight * self.share.value > _TOO_MANY:
                return "The model is often safe where the surrogate is sure that it fails."
        return None

    def _send(self, count: int) -> None:
        """One call to each of so many equally likely layers of depth."""
        plan, emulator = self._learner.plan, self._learner.emulator
        assert plan is not None
        assert emulator is not None
        u, weights = (part[plan.z < -SURE] for part in plan.pool)
        with serial_algebra():
            order = np.argsort(emulator.guide(u, self._calls.run.gate.threads), kind="stable")
        ends = np.cumsum(weights[order])
        places = (np.arange(count) + self._rng.random(count)) / count * ends[-1]
        rows = self._calls.call(u[order[np.searchsorted(ends[:-1], places)]], likely=True)
        self._tried += count
        self._safe += int(np.count_nonzero(~self._calls.fails(rows)))
