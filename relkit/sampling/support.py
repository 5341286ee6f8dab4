"""Over which thresholds the samples of a mixture can speak."""

import dataclasses
import math
from typing import NamedTuple, TypeVar

import numpy as np

from relkit._types import Floats
from relkit.results.combined_curves import CutTally, WeightedTally
from relkit.results.curves import Tally
from relkit.results.intervals import Estimate
from relkit.results.result import Result, criterion_of, estimate_of, tally_of
from relkit.running.run import Run
from relkit.sampling.climbing import Stage
from relkit.sampling.mixtures import Mixture

R = TypeVar("R", bound=Result)

_FEWEST_EFFECTIVE = 50
# Regions were sought down to a thousandth of pf, so they may govern below this share of it.
_DEEPEST = 0.05
# A pilot's sample is out of reach if all the trials would meet its like less than once. So large
# a share of a threshold's probability may be.
_OUT_OF_REACH = 0.02
# At so many scores, the curve's band of this level is held against the samples.
_PLACES, _LEVEL = 24, 0.9
# A pilot with less than this share of pf has lost a region.
_LOST = 0.4


class ScoreRecord:
    """The first scores of a run with their log weights, which are enough for its curve."""

    _MOST = 100_000

    def __init__(self) -> None:
        self.scores: list[Floats] = []
        self.log_weights: list[Floats] = []
        self.trials = 0

    def add(self, stage: Stage) -> None:
        if room := self._MOST - self.trials:
            self.scores.append(stage.scores[:room])
            self.log_weights.append(stage.log_weights[:room])
            self.trials += len(self.scores[-1])


class Trail(NamedTuple):
    """A subset simulation, with the points and scores of each of its levels."""

    result: Result
    levels: list[tuple[Floats, Floats]]


def weighted_tally(
    run: Run, record: ScoreRecord, mixture: Mixture, at_limit: Estimate, pilot: Trail
) -> Tally | None:
    """The pilot followed the values, so it knows the way up."""
    if not at_limit.pf or (rough := tally_of(pilot.result)) is None:
        return None
    limit, scores = run.gate.criterion.limit, np.concatenate(record.scores)
    order = np.argsort(scores, kind="stable")
    logs = np.concatenate(record.log_weights)[order] - math.log(at_limit.pf)
    scores, weights = scores[order], np.exp(logs.clip(-300, 300))
    shares = np.cumsum(weights) / record.trials
    weak = np.cumsum(weights) ** 2 < _FEWEST_EFFECTIVE * np.cumsum(weights**2)
    below = scores[(weak | (shares < _DEEPEST)) & (scores <= limit)]
    low = (
        min(scores[np.searchsorted(scores, below.max(), "right").clip(max=len(scores) - 1)], limit)
        if len(below)
        else -math.inf
    )
    unreached = _first_unreached(run, mixture, pilot, scores, at_limit.pf * shares * record.trials)
    ends = np.append(scores[weak & (scores > limit)], unreached)
    high = float(scores[scores < ends.min()].max(initial=limit))
    kept = scores <= high
    tally = WeightedTally(
        scores[kept], weights[kept], record.trials, float(low), high, limit, at_limit, rough
    )
    # A wall may be the limit itself, which moves with the threshold while the samples stay put.
    if any(not law.box.windows.all() for law in mixture.boxed):
        return CutTally(tally, math.nextafter(limit, math.inf))
    least = (np.cumsum(weights) - np.sqrt(np.cumsum(weights**2))) * at_limit.pf / record.trials
    beyond = ~kept & np.isfinite(scores)
    return _within_bounds(tally, scores[beyond], np.maximum.accumulate(least)[beyond])


def _within_bounds(tally: WeightedTally, scores: Floats, least: Floats) -> Tally:
    """Past their hold, the samples still tell the `least` that each score's probability is.

    If the curve falls below that, the pilot has lost a region, and cannot add the rest.
    """
    places = np.unique(np.geomspace(1, len(scores) or 1, _PLACES).astype(int) - 1)[: len(scores)]
    for score, bound in zip(scores[places].tolist(), least[places].tolist(), strict=True):
        if tally.estimate(score).interval.bounds(_LEVEL)[1] < min(bound, 0.5):
            return CutTally(tally, float(scores[0]))
    return tally


def _first_unreached(
    run: Run, mixture: Mixture, pilot: Trail, scores: Floats, totals: Floats
) -> float:
    """The lowest safe score at which the pilot's samples show what the mixture cannot reach."""
    above, lost = math.inf, []
    for level, (u, own) in zip(pilot.result.levels, pilot.levels, strict=True):
        bound = run.gate.values(level.threshold)
        each = level.probability / (level.conditional_probability or 1) / len(own)
        rows = np.flatnonzero((own > bound) & (own <= above))
        total = np.interp(own[rows].clip(-1e300, 1e300), scores.clip(-1e300, 1e300), totals)
        out = -mixture.log_ratio(u[rows], run.gate.threads) > np.log(total.clip(1e-300))
        lost.append(np.array([own[rows][out], each / total[out].clip(1e-300)]))
        above = bound
    score, share = np.hstack(lost)
    order = np.argsort(score)
    beyond = np.cumsum(share[order]) * len(scores) > _OUT_OF_REACH
    return float(score[order][beyond].min(initial=math.inf))


def with_curve_of(unscaled: Result, result: R) -> R:
    """A run with its modes rescaled knows pf alone. One in the model's units adds the way up."""
    if tally_of(result) is not None or (rough := tally_of(unscaled)) is None:
        return result
    limit, none = criterion_of(result).limit, np.empty(0)
    tally = WeightedTally(none, none, 0, limit, limit, limit, estimate_of(result), rough)
    if unscaled.pf < _LOST * result.pf:
        return dataclasses.replace(result, _tally=CutTally(tally, math.nextafter(limit, math.inf)))
    return dataclasses.replace(result, _tally=tally)
