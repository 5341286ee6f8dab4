"""Importance sampling around design points, and with a density found by cross-entropy."""

import math
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._logsums import log_sum
from relkit._seeds import RNG
from relkit._types import Floats
from relkit.estimators.climbing import MOST_LEVELS, Stage
from relkit.estimators.form import doubt_about, search_widely, standard_points
from relkit.estimators.mixtures import Mixture, Source, fit_mixture, tempered
from relkit.estimators.run import Run
from relkit.estimators.stopping import Goal
from relkit.estimators.weighted import Batch, WeightedSampler
from relkit.problems.problem import Problem
from relkit.results.result import WeightedResult

DEFAULT_BUDGET = 10**6
# Cross-entropy moves its target so that this share of the effective samples stays effective.
_KEPT_SHARE = 0.3


def importance_sampling(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    centres: Any = None,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> WeightedResult:
    """Sample around all design points that several searches find, or around given centres.

    A tenth of the samples is spread widely, which with few inputs covers what the searches missed.

    Parameters
    ----------
    problem : Problem
    n, target_cov, rng, threads, progress
        As for `monte_carlo`. `n` does not count the searches' calls.
    centres : dict or array_like, optional
        A physical point, or a list of them, instead of the searches.
    max_evals : int, optional
        The most model calls. For a `target_cov` the default is 1e6.
    executor, checkpoint
        As for `monte_carlo`.

    Examples
    --------
    >>> round(rk.importance_sampling(rk.benchmarks.get("hyperbolas").problem, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    goal = Goal(n, target_cov, DEFAULT_BUDGET)
    with Run("importance_sampling", arguments, goal.default_budget) as run:
        inputs, doubt = run.gate.inputs, None
        if centres is None:
            search = search_widely(run)
            # If the origin fails, it is the likeliest failure point itself.
            found = [point.u * (point.beta > 0) for point in search.found]
            points, doubt = np.array(found or [np.zeros(inputs.dim)]), doubt_about(search)
        else:
            points = standard_points("centres", centres, inputs)
        shares = special.softmax(special.log_ndtr(-np.linalg.norm(points, axis=1)))
        mixture = Mixture(points, 0.9 * shares + 0.1 / len(points)).defended()
        return finish(run, mixture, goal, f"Sampled around {len(points)} centre(s).", doubt)


def cross_entropy(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    level_size: int = 1000,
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
    n, target_cov, rng, threads, progress, max_evals
        As for `importance_sampling`. `n` does not count the levels' calls.
    level_size : int
        Samples for each fit. Many inputs need more.
    executor, checkpoint
        As for `monte_carlo`.

    Examples
    --------
    >>> round(rk.cross_entropy(rk.benchmarks.get("hyperbolas").problem, rng=1).beta, 1)
    4.8
    """
    arguments = dict(locals())
    goal, size = Goal(n, target_cov, DEFAULT_BUDGET), _checks.count("level_size", level_size, 10)
    with Run("cross_entropy", arguments, goal.default_budget) as run:
        mixture, width = Mixture(np.zeros((1, run.gate.inputs.dim)), np.ones(1)), math.inf
        for level in range(MOST_LEVELS):
            if width == 0 or not run.affords(size + 1):
                break
            stage = sample_stage(run, mixture, size, "level", level)
            width, logs = _narrowed(stage.scores - problem._limit, stage.log_weights, width)
            counting = logs > logs.max() - 25
            if counting.any():
                rng = run.generator("fit", level)
                mixture = fit_mixture(
                    stage.u[counting], tempered(logs[counting], 0.05), rng
                ).defended()
        doubt = None
        if width > 0:
            doubt = "The levels did not reach failure. Raise max_evals, or use subset_simulation."
            goal = Goal(size, None, DEFAULT_BUDGET)
        return finish(run, mixture, goal, f"Fitted {len(mixture.shares)} centre(s).", doubt)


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
    return _stage(run, mixture, Source(run, purpose, number).draw(mixture, size), pf)


def sample_mixture(
    run: Run, mixture: Mixture, goal: Goal, pf: float = 0.0
) -> tuple[WeightedSampler, str | None]:
    source, sampler = Source(run, "final"), WeightedSampler(run)

    def draw(first: int, count: int) -> Batch:
        u, scores, log_weights = _stage(run, mixture, source.draw(mixture, count), pf)
        return Batch(np.where(scores <= run.problem._limit, log_weights, -np.inf), u)

    return sampler, sampler.pursue(goal, draw, run.gate.batch_size)


def finish(run: Run, mixture: Mixture, goal: Goal, note: str, doubt: str | None) -> WeightedResult:
    sampler, shortfall = sample_mixture(run, mixture, goal)
    return sampler.result(WeightedResult, doubt or shortfall, note)
