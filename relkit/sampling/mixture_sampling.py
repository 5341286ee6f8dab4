"""Calling the model on samples from a mixture: for one stage, or until a goal is met."""

import math
from collections.abc import Callable

import numpy as np

from relkit._types import Floats
from relkit.running.run import Run
from relkit.sampling.climbing import Stage
from relkit.sampling.mixtures import Mixture
from relkit.sampling.source import Source
from relkit.sampling.support import ScoreRecord
from relkit.sampling.weighted import Batch, WeightedSampler


def _stage(run: Run, mixture: Mixture, u: Floats, pf: float) -> Stage:
    """Given a rough `pf`, samples that cannot add a millionth to it count as safe, uncalled.

    They lie far out, where models tend to break down.
    """
    log_weights, scores = -mixture.log_ratio(u, run.gate.threads), np.full(len(u), np.inf)
    rows = np.flatnonzero(log_weights > (math.log(pf) - 14 if pf else -math.inf))
    scores[rows] = run.gate.evaluate(u, rows)
    return Stage(u, scores, log_weights)


def sample_stage(
    run: Run, mixture: Mixture, size: int, purpose: str, number: int, pf: float = 0.0
) -> Stage:
    return _stage(run, mixture, mixture.draw(Source(run, purpose, number), size), pf)


def mixture_sampler(
    run: Run, mixture: Mixture, pf: float = 0.0, record: ScoreRecord | None = None
) -> tuple[WeightedSampler, Callable[[int, int], Batch]]:
    """A sampler, and the draw for it to pursue."""
    source, sampler = Source(run, "final"), WeightedSampler(run)

    def draw(first: int, count: int) -> Batch:
        u, scores, log_weights = stage = _stage(run, mixture, mixture.draw(source, count), pf)
        if record is not None:
            record.add(stage)
        return Batch(np.where(run.gate.fails(scores), log_weights, -np.inf), u)

    return sampler, draw
