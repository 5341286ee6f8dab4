"""Importance sampling with a density found by the cross-entropy method."""

import math
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._logsums import log_sum
from relkit._seeds import RNG
from relkit._types import Floats
from relkit.problems.problem import Problem
from relkit.regions.check import sample_and_check
from relkit.results.result import WeightedResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.climbing import MOST_LEVELS
from relkit.sampling.mixture_sampling import sample_stage
from relkit.sampling.mixtures import Mixture, fit_mixture, tempered
from relkit.sampling.stopping import Goal

# Cross-entropy moves its target so that this share of the effective samples stays effective.
_KEPT_SHARE = 0.3


@shared_arguments
def cross_entropy(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    level_size: int = 1000,
    check: bool = True,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> WeightedResult:
    """Importance sampling with a mixture fitted by the improved cross-entropy method.

    Each level fits the mixture to a smoothed failure indicator, ``Phi(-margin / width)``, and
    narrows its width. The estimate then comes from new samples. It needs no gradient, and suits up
    to a few dozen inputs that matter.

    Parameters
    ----------
    problem : Problem
    n, target_cov
        As for `importance_sampling`. `n` does not count the levels' calls.
    level_size : int
        Samples for each fit. Many inputs need more.
    check : bool
        Look for failure regions that the run has lost, and sample again with them. With False, this
        is the published algorithm and nothing more.

    Examples
    --------
    >>> round(rk.cross_entropy(rk.benchmarks.get("hyperbolas").problem, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    check = _checks.flag("check", check)
    goal, size = Goal(n, target_cov), _checks.count("level_size", level_size, 10)
    with Run("cross_entropy", arguments, goal.default_budget) as run:
        mixture, width = Mixture(np.zeros((1, run.space.dim)), np.ones(1)), math.inf
        for level in range(MOST_LEVELS):
            if width == 0 or not run.affords(size + 1):
                break
            stage = sample_stage(run, mixture, size, "level", level)
            width, logs = _narrowed(run.gate.margins(stage.scores), stage.log_weights, width)
            counting = logs > logs.max() - 25
            if counting.any():
                rng = run.generator("fit", level)
                mixture = fit_mixture(
                    stage.u[counting], tempered(logs[counting], 0.05), rng
                ).defended()
        doubt = None
        if width > 0:
            doubt = "The levels did not reach failure. Raise max_evals, or use subset_simulation."
            goal = Goal(size, None)
        return sample_and_check(
            run, mixture, goal, f"Fitted {len(mixture.shares)} centre(s).", doubt, check
        )


def _narrowed(margins: Floats, log_weights: Floats, width: float) -> tuple[float, Floats]:
    """The next width, which is 0 for the indicator itself, and the log weights that it gives."""

    def smoothed(width: float) -> Floats:
        if width == 0:
            return np.where(margins <= 0, 0.0, -np.inf)
        with np.errstate(over="ignore"):
            return special.log_ndtr(-(margins.clip(-1e300, 1e300) / width).clip(-1e100, 1e100))

    before = smoothed(width)
    share = log_weights + before - log_sum(log_weights + before)

    def kept(width: float) -> float:
        change = smoothed(width) - before
        if change.max() == -np.inf:
            return 0.0
        return math.exp(2 * log_sum(share + change) - log_sum(share + 2 * change))

    if kept(0) >= _KEPT_SHARE:
        return 0.0, log_weights + smoothed(0)
    finite = np.abs(margins[np.isfinite(margins)])
    high = min(width, 100 * float(finite.max(initial=1e-300)))
    low = high * 1e-12
    for _ in range(14):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if kept(middle) >= _KEPT_SHARE else (middle, high)
    return high, log_weights + smoothed(high)
