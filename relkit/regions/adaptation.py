"""Fitting a density to all that is known of failure, by rounds of trial samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relkit._logsums import log_sum
from relkit._types import Floats
from relkit.regions.evidence import Evidence
from relkit.regions.peaks import Peaks
from relkit.results.failures import Failures
from relkit.sampling.mixture_sampling import sample_stage
from relkit.sampling.mixtures import Mixture, effective_size, fit_mixture, tempered
from relkit.sampling.stopping import Goal

# A failure point is uncovered if its weight is this many times pf: a final run of a few thousand
# samples would seldom meet it, and its error bar would not show it.
UNCOVERED = 150
_MOST_ROUNDS, _BARREN_ROUNDS = 8, 2
_ROUND, _LARGEST_ROUND = 1000, 16_000
# The squared c.o.v. of one sample is called its variance here. A plane allows about 1.3 beta, so
# below this there is little to gain.
_GOOD_VARIANCE = 12
# A round measures the variance only if it holds so many times as many samples.
_SAMPLES_TO_MEASURE = 15
# Adapting ends once a round leaves this share of the variance, on so many effective failures.
_NO_PROGRESS, _ENOUGH_TO_FIT = 0.7, 80
_WIDE_SHARES = 0.1, 0.3, 0.6, 0.9
_BOXED_SHARES = 0.25, 0.5, 0.8
# With more inputs, stray points give too noisy a centre, and only regions get one.
_FEW_INPUTS = 30
_LEADS_A_ROUND = 10
# Stopping at less than this share of what the trial rounds foretold would be luck.
_PATIENCE, FEWEST_FINAL = 0.7, 300
# Weights with this variance may have a heavy tail, as on a thin band. They must be worth so many.
_UNEVEN, _WORTH_IF_UNEVEN = 25, 200
# A variance that is still this large costs far more than a further tour of so many calls.
_POOR_VARIANCE, _TOUR = 100, 1500


class Fitted(NamedTuple):
    mixture: Mixture
    variance: float

    def goal_for(self, goal: Goal) -> Goal:
        """With so many samples at least that stopping is no luck."""
        patience = _PATIENCE * goal.calls_for(self.variance)
        return goal.at_least(max(goal.fewest, patience, self.fewest, FEWEST_FINAL))

    @property
    def fewest(self) -> float:
        """Whatever the target, uneven weights take so many samples to show their largest."""
        return _WORTH_IF_UNEVEN * self.variance if self.variance > _UNEVEN else 0.0


def _worth(logs: Floats) -> float:
    """The effective number of samples that have these log weights."""
    return effective_size(np.exp(logs - logs.max())) if len(logs) else 0.0


class Adaptation:
    """It starts from the evidence's regions, and an `earlier` run's failures and density.
    `pf` is the rough value that all samples so far give."""

    def __init__(
        self,
        evidence: Evidence,
        earlier: Failures,
        start: Mixture | None = None,
        first_round: int = _ROUND,
    ) -> None:
        self._first_round = first_round
        self._start = start and Mixture(start.centres, start.shares)
        self.evidence, self.run, self._earlier = evidence, evidence.run, earlier
        self.pf = float(earlier.weights.sum())
        self._threads, dim = self.run.gate.threads, self.run.space.dim
        self._rounds: list[tuple[Mixture, int]] = []
        self._last_variance, self._may_climb = 0.0, evidence.toured
        self.trials: list[tuple[Floats, NDArray[np.bool_]]] = []  # samples, and which failed
        self._followed = 0  # how many of the rounds' failures have been looked through
        self._regions = 0  # how many of the evidence's have been given a centre, if they count
        # The rounds' failures, weighted as if all had been drawn from the mixture of all rounds.
        self._failures: Floats = np.empty((0, dim))
        self._log_weights: Floats = np.empty(0)

    def adapt(self, allowance: float) -> Fitted | None:
        """The best density within about so many calls. None if the weights stay degenerate."""
        run, best, mixture = self.run, None, self._start
        size = int(min(self._first_round, max(100, (run.max_evals - run.gate.n_evals) / 6)))
        stop = run.gate.n_evals + allowance
        for number in range(_MOST_ROUNDS):
            if not run.affords(2 * size) or (
                number > 1 and run.gate.n_evals > stop and not self._has_news
            ):
                break
            if (mixture := self._next(mixture)) is None:
                break
            informed = _worth(self._log_weights) >= _ENOUGH_TO_FIT
            variance = self._try(mixture, size)
            self._last_variance = min(variance, size)
            if best is not None:  # it may have looked best only because less was known
                best = Fitted(best.mixture, max(best.variance, self._variance(best.mixture)))
            settled = best is not None and informed and variance > _NO_PROGRESS * best.variance
            if variance < min(size / _SAMPLES_TO_MEASURE, best.variance if best else math.inf):
                best = Fitted(mixture, variance)
            if self._finds_more(mixture) or (number and self._finds_peak(variance)):
                best = None
            if best is not None and (settled or best.variance < _GOOD_VARIANCE):
                break
            if variance == math.inf and len(self._earlier) and not len(self._failures):
                if number >= _BARREN_ROUNDS:
                    break
                mixture = None  # the centres are of no use, so start from the earlier failures
            size = int(min(max(size, 2 * _SAMPLES_TO_MEASURE * variance), 2 * size, _LARGEST_ROUND))
        return best

    @property
    def _has_news(self) -> bool:
        """Whether a region with walls or a ridge has had no samples yet."""
        return any(number >= self._regions for number in self.evidence.failure.bounds)

    @property
    def last(self) -> Fitted | None:
        """The density that was tried last."""
        return Fitted(self._rounds[-1][0], self._last_variance) if self._rounds else None

    def _known(self) -> tuple[Floats, Floats, float]:
        """The earlier failures and the rounds', each by what they are worth, and that in all."""
        earlier, parts = self._earlier, []
        if len(earlier):
            parts.append((earlier.u, earlier.weights / earlier.weights.sum(), earlier.worth))
        if len(self._failures):
            weights = tempered(self._log_weights, 0.05)
            parts.append((self._failures, weights, effective_size(weights)))
        worth = sum(part[2] for part in parts)
        u = np.vstack([self._failures[:0], *(part[0] for part in parts)])
        return u, np.concatenate([[], *(w * own / worth for _, w, own in parts)]), worth

    def _next(self, last: Mixture | None) -> Mixture | None:
        atlas, (u, weights, worth) = self.evidence.failure, self._known()
        rng = self.run.generator("fit", len(self._rounds))
        relevant, mixture = atlas.relevant(self.pf), last
        new = np.array(
            [c for c in relevant if not (atlas.centres[: self._regions] == c).all(1).any()]
        )
        self._regions = len(atlas.centres)
        if len(new):
            around = Mixture.around(new)
            share = len(new) / (len(new) + len(last.shares)) if last else 1.0
            mixture = last.joined(around, share) if last else around
        if len(u) == 0:
            return mixture and self._boxed(mixture.defended(axes=mixture.span()))
        if mixture is None:
            mixture = fit_mixture(u, weights, rng, size=worth)
        else:  # new regions keep their shares until samples have been there
            mixture = mixture.refined(u, weights, worth, keep_shares=len(new) > 0)
        if u.shape[1] <= _FEW_INPUTS:
            mixture = mixture.patched(u, self._uncovered(mixture, u), rng)
        return self._defended(mixture, u, weights)

    def _boxed(self, mixture: Mixture, share: float = _BOXED_SHARES[0]) -> Mixture:
        atlas = self.evidence.failure
        return mixture.with_boxed(atlas.boxed(atlas.counting(self.pf)), share)

    def _uncovered(self, mixture: Mixture, u: Floats) -> NDArray[np.bool_]:
        """A region left to the wide part gets rare large weights, so that does not count."""
        bare = self._boxed(Mixture(mixture.centres, mixture.shares))
        return -bare.log_ratio(u, self._threads) > math.log(UNCOVERED * self.pf)

    def _defended(self, mixture: Mixture, u: Floats, weights: Floats) -> Mixture:
        """With the wide and boxed parts that make the weights' variance smallest."""
        distance = math.sqrt(max(weights @ np.square(u).sum(axis=1) - u.shape[1], 1.0))
        options = [mixture.defended(share, distance) for share in _WIDE_SHARES]
        if len(mixture.shares) > 1 and (axes := mixture.span()) is not None:
            options += [mixture.defended(share, axes=axes) for share in _WIDE_SHARES]
        if width := self.evidence.all_around:  # whether or not any failure so far lies there
            options = [Mixture(mixture.centres, mixture.shares, s, width) for s in _WIDE_SHARES[1:]]
        if self.evidence.failure.bounds:
            options = [self._boxed(option, share) for option in options for share in _BOXED_SHARES]
        logs = np.log(weights + 1e-300)
        return min(options, key=lambda option: self._log_sum(option, u, logs))

    def _finds_more(self, mixture: Mixture) -> bool:
        """Follow the failures that the mixture does not cover. Whether that gives a new region."""
        if len(self._failures) == 0:
            return False
        atlas, strays = self.evidence.failure, self._uncovered(mixture, self._failures)
        strays = strays & (atlas.reach(self._failures) < 1)
        strays[: self._followed], self._followed = False, len(strays)
        if not strays.any():
            return False
        atlas.leads, before = [], len(atlas.relevant(self.pf))
        self.evidence.examine(self._failures[strays][-_LEADS_A_ROUND:])
        self.evidence.follow(self.pf)
        return len(atlas.relevant(self.pf)) > before and len(self._rounds) < _MOST_ROUNDS / 2

    def _finds_peak(self, variance: float) -> bool:
        """Samples that seldom fail may miss a narrow peak's crest. Whether one was added."""
        if not self._may_climb or variance < _POOR_VARIANCE:
            return False
        self._may_climb, atlas, (u, _, _) = False, self.evidence.failure, self._known()
        peaks, before = Peaks(self.evidence, self.pf), len(atlas.bounds)
        peaks.among(self._failures)
        if len(atlas.bounds) == before:
            peaks.tour(_TOUR, u)
        return len(atlas.bounds) > before

    def _log_sum(self, mixture: Mixture, u: Floats, log_weights: Floats) -> float:
        """The log of a weighted sum of the importance weights that `mixture` would give."""
        return log_sum(log_weights - mixture.log_ratio(u, self._threads))

    def _try(self, mixture: Mixture, size: int) -> float:
        """Sample a round, and return this density's variance.

        A density's own samples flatter it, so the failures found by others are asked too.
        """
        stage = sample_stage(self.run, mixture, size, "adaptation", len(self._rounds), self.pf)
        failed = self.run.gate.fails(stage.scores)
        self._rounds.append((mixture, size))
        self.trials.append((stage.u[:_ROUND], failed[:_ROUND]))
        if not failed.any():
            return math.inf
        self._failures = np.vstack([self._failures, stage.u[failed]])
        ratios = [m.log_ratio(self._failures, self._threads) + math.log(n) for m, n in self._rounds]
        self._log_weights = -np.logaddexp.reduce(ratios, axis=0)
        self.pf = math.exp(log_sum(self._log_weights))
        if _worth(self._log_weights) < _ENOUGH_TO_FIT / 4:
            self.pf = max(self.pf, self._earlier.weights.sum() / 10)
        return max(size / _worth(stage.log_weights[failed]) - 1, self._variance(mixture))

    def _variance(self, mixture: Mixture) -> float:
        """By all failures so far: the weights' second moment is pf times their mean in failure."""
        moments = [self._log_sum(mixture, self._failures, self._log_weights)]
        if len(earlier := self._earlier):
            weights = earlier.weights * min(1.0, self.pf / earlier.weights.sum())  # if it was lucky
            moments.append(self._log_sum(mixture, earlier.u, np.log(weights)))
        return math.exp(min(max(moments) - 2 * log_sum(self._log_weights), 50)) - 1
