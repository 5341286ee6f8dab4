"""The pilot of `estimate`: finding the failure regions, and fitting a density that covers them."""

import math

import numpy as np

from relkit._logsums import log_sum
from relkit._types import Floats
from relkit.regions.scouts import (
    MANY_INPUTS,
    MOST_SCOUT_CALLS,
    SCOUTED_BELOW,
    region_lost,
    scout,
)
from relkit.results.result import SubsetResult, failures_of
from relkit.running.run import Run
from relkit.sampling.mixture_sampling import sample_stage
from relkit.sampling.mixtures import Mixture, effective_size, fit_mixture, tempered

# A failure point is uncovered if its weight is this many times pf.
_UNCOVERED = 150
_MOST_ROUNDS = 8
# A fit to fewer effective failures than this does not show that no better density exists.
_ENOUGH_TO_FIT = 80
_WIDE_SHARES = 0.1, 0.3, 0.6, 0.9


def _worth(logs: Floats) -> float:
    """The effective number of samples that have these log weights."""
    return effective_size(np.exp(logs - logs.max())) if len(logs) else 0.0


class Exploration:
    """Failure samples from the pilot, from scouts and from each round of adaptation."""

    def __init__(self, run: Run, pilot: SubsetResult) -> None:
        self.run, self.pilot, self._of_pilot = run, pilot, failures_of(pilot)
        self.dim, self.threads = run.space.dim, run.gate.threads
        self.size = int(min(max(1000, min(10 * self.dim, 3000)), max(100, run.max_evals / 10)))
        self.pf = pilot.pf
        self.scouts: Floats = np.empty((0, self.dim))
        self._rounds: list[tuple[Mixture, int]] = []
        # The rounds' failures, weighted as if all had been drawn from the mixture of all rounds.
        self._failures: Floats = np.empty((0, self.dim))
        self._log_weights: Floats = np.empty(0)

    def scout(self) -> bool:
        """Send scouts if failure is rare. False if the budget has no room for them."""
        if self.pf > SCOUTED_BELOW:
            return True
        if not self.run.affords(2 * self.size + MOST_SCOUT_CALLS):
            return False
        self.scouts = scout(self.run, self.pilot.beta)
        return True

    @property
    def found_more(self) -> bool:
        """Whether the rounds show that the pilot missed the region that counts."""
        return self.pf >= 3 * self.pilot.pf

    def adapt(self, allowance: float, first: Mixture | None) -> tuple[Mixture, float] | None:
        """The best density within about so many calls, with its squared c.o.v. for one sample.

        None if the weights stay degenerate.
        """
        best, size, stop = None, self.size, self.run.gate.n_evals + allowance
        for number in range(_MOST_ROUNDS):
            if not self.run.affords(2 * size) or (number and self.run.gate.n_evals > stop):
                break
            mixture = self._covering(first if first and number == 0 else self._fit())
            if mixture is None:
                break
            informed = _worth(self._log_weights) >= _ENOUGH_TO_FIT
            variance = self._try(mixture, size)
            if best is not None:  # it may have looked best only because less was known
                best = best[0], max(best[1], self._variance(best[0]))
            settled = best is not None and informed and variance > 0.7 * best[1]
            if variance < min(size / 15, math.inf if best is None else best[1]):
                best = mixture, variance
            if best is not None and (settled or best[1] < 12):
                break
            size = int(min(max(size, 30 * variance), 2 * size, 16 * self.size))
        return best

    def _fit(self) -> Mixture | None:
        """Fit to the pilot's failures and the rounds', each by what they are worth."""
        own = self._of_pilot.u if self.pilot.pf else self.scouts
        if len(own) == 0:
            return None
        points, weights, worth = own, np.full(len(own), 1 / len(own)), len(own) / 3
        if len(self._failures):
            pooled = tempered(self._log_weights, 0.05)
            share, worth = worth / (worth + effective_size(pooled)), worth + effective_size(pooled)
            points = np.vstack([own, self._failures])
            weights = np.append(share * weights, (1 - share) * pooled)
        mixture = fit_mixture(
            points, weights, self.run.generator("fit", len(self._rounds)), size=worth
        )
        # The wide part gets the share that makes the weights' variance smallest.
        distance = math.sqrt(max(weights @ np.square(points).sum(axis=1) - self.dim, 1.0))
        options = [mixture.defended(share, distance) for share in _WIDE_SHARES]
        return min(
            options, key=lambda option: self._log_sum(option, points, np.log(weights + 1e-300))
        )

    def _covering(self, mixture: Mixture | None) -> Mixture | None:
        """Add centres where known failure points would get a huge weight."""
        if mixture is None or self.pf == 0:
            return mixture
        if many := self.dim > MANY_INPUTS:  # then a few stray points give too noisy a centre
            known = self.scouts
        else:
            known = np.vstack([self.scouts, self._of_pilot.u, self._failures])
        if len(known) == 0:
            return mixture
        # A region left to the wide part gets rare large weights, which the error bar misses.
        judge = Mixture(mixture.centres, mixture.shares)
        uncovered = -judge.log_ratio(known, self.threads) > math.log(_UNCOVERED * self.pf)
        if many and not region_lost(uncovered.sum(), len(known)):
            return mixture
        return mixture.patched(known, uncovered, self.run.generator("patch", len(self._rounds)))

    def _log_sum(self, mixture: Mixture, u: Floats, log_weights: Floats) -> float:
        """The log of a weighted sum of the importance weights that `mixture` would give."""
        return log_sum(log_weights - mixture.log_ratio(u, self.threads))

    def _try(self, mixture: Mixture, size: int) -> float:
        """Sample a round, and return the squared c.o.v. of one sample from this density.

        A density's own samples flatter it, so the failures found by others are asked too.
        """
        stage = sample_stage(self.run, mixture, size, "adaptation", len(self._rounds), self.pf)
        failed = self.run.gate.fails(stage.scores)
        self._rounds.append((mixture, size))
        if not failed.any():
            return math.inf
        self._failures = np.vstack([self._failures, stage.u[failed]])
        ratios = [m.log_ratio(self._failures, self.threads) + math.log(n) for m, n in self._rounds]
        self._log_weights = -np.logaddexp.reduce(ratios, axis=0)
        self.pf = max(math.exp(log_sum(self._log_weights)), self.pilot.pf / 10)
        return max(size / _worth(stage.log_weights[failed]) - 1, self._variance(mixture))

    def _variance(self, mixture: Mixture) -> float:
        """By all failures so far: the weights' second moment is pf times their mean in failure."""
        moments = [self._log_sum(mixture, self._failures, self._log_weights)]
        if self.pilot.pf:
            moments.append(self._log_sum(mixture, self._of_pilot.u, np.log(self._of_pilot.weights)))
        return math.exp(min(max(moments) - 2 * log_sum(self._log_weights), 50)) - 1


def along_regression(run: Run, pilot: SubsetResult) -> Mixture | None:
    """One centre on the slope of a model that is nearly linear, from a pilot that kept its samples.

    With many inputs the failures' mean is too noisy, but the model's values show the direction.
    """
    space = run.space
    if pilot.pf == 0 or any(law.discrete for law in space.laws):
        return None
    kept = [(level.x, level.values) for level in pilot.levels if level.x is not None]
    x, values = map(np.concatenate, zip(*kept, strict=True))
    values, rows = np.unique(values, return_index=True)
    if len(rows) < 1.2 * space.dim + 10 or not np.isfinite(values).all():
        return None
    u = space.decorrelated(space.latent(x[rows]))
    u, values = u - u.mean(axis=0), values / np.abs(values).max()
    values = (values - values.mean()) / values.std()
    slope = np.linalg.solve(u.T @ u + 1e-6 * np.eye(space.dim), u.T @ values)
    if np.square(values - u @ slope).sum() > 0.02 * (len(u) - space.dim):
        return None
    direction = slope / np.linalg.norm(slope)
    centre = (failures_of(pilot).u @ direction).mean() * direction
    return Mixture(centre[None], np.ones(1)).defended()
