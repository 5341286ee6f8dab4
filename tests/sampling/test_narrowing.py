"""Narrowing the inputs' scatter measures a probability from verdicts alone."""

import numpy as np
from helpers import assert_agrees
from scipy import stats

import relkit as rk
from relkit.running.run import Run
from relkit.sampling.narrowing import pool_narrowed_runs
from relkit.sampling.stopping import Goal


def pooled(fails, dim, seed):
    problem = rk.Problem(rk.StandardNormal(dim), lambda u: 1.0 - 2 * fails(u))
    with Run("subset_simulation", {"problem": problem, "rng": seed}, 10**7) as run:
        return pool_narrowed_runs(run, Goal(None, 0.08, 10**7), 2.0)


def test_any_four_of_twenty(seed):
    result = pooled(lambda u: np.count_nonzero(u > 2.5, axis=1) >= 4, 20, seed)
    assert result.cov <= 0.08
    assert_agrees(result, stats.binom.sf(3, 20, stats.norm.sf(2.5)))


def test_it_declines_a_band(seed):
    assert pooled(lambda u: np.abs(u[:, 0] - 3.5) < 0.5, 2, seed) is None
