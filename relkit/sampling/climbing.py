"""Levels of importance sampling, each aimed at the survivors of the last."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from relkit._resources import require_memory
from relkit._types import Floats, Indices
from relkit.running.run import Run

MOST_LEVELS = 30


class Stage(NamedTuple):
    """Evaluated samples, with the log of the standard normal density over their own."""

    u: Floats
    scores: Floats
    log_weights: Floats


class Rung(NamedTuple):
    """A level's samples, and those among them that pass its threshold."""

    stage: Stage
    threshold: float
    survivors: Indices
    arrived: bool
    obstacle: str | None


def evaluated(run: Run, u: Floats, log_weights: Floats) -> Stage:
    return Stage(u, run.gate.scores(u), log_weights)


def climb(run: Run, n: int, p0: float, sample: Callable[[Rung | None], Stage]) -> Iterator[Rung]:
    """Yield level after level, for as long as the caller wants or up to one with an obstacle.

    The threshold keeps the share `p0` of those samples that lie within the last one.
    """
    run.require_first_level(n)
    require_memory(5 * n * run.space.width, f"n={n:,}")
    gate, rung = run.gate, None
    for number in range(1, MOST_LEVELS + 1):
        stage = sample(rung)
        scores, obstacle = np.sort(stage.scores), None
        within = np.searchsorted(scores, math.inf if rung is None else rung.threshold, "right")
        threshold = gate.down_to_failure(float(scores[max(round(p0 * within), min(n, 5)) - 1]))
        if not gate.fails(threshold) and np.searchsorted(scores, threshold, "right") > 0.5 * within:
            # A plateau: only what lies below it shows the way.
            below = scores[scores < threshold]
            threshold = gate.down_to_failure(float(below[-1])) if len(below) else threshold
        if not gate.fails(threshold) and (scores[0] == scores[-1] or number == MOST_LEVELS):
            obstacle = (
                f"The thresholds did not reach failure; level {number - 1} got as far as "
                f"{gate.values(threshold):.6g}. Check that the model can fail, or use "
                "subset_simulation."
            )
        elif not run.affords(n):
            obstacle = f"max_evals={run.max_evals:,} ended the run early. Raise it, or lower n."
        survivors = np.flatnonzero(stage.scores <= threshold)
        rung = Rung(stage, threshold, survivors, gate.fails(threshold), obstacle)
        yield rung
        if obstacle:
            return
