import math

import numpy as np
import pytest
from helpers import ALPHA, assert_close, of_u
from scipy import stats

import relkit as rk


def test_mean_scatter_and_curve_match_the_binomial_law(seed):
    pf = stats.norm.sf(1)
    runs = rk.replicate(rk.monte_carlo, of_u(lambda u: 1 - u), 400, n=1000, rng=seed)
    std = math.sqrt(pf * (1 - pf) / 1000)
    assert_close(runs.mean, pf, std / 20)
    assert_close(runs.std, std, std / math.sqrt(800))
    assert runs.ci() == pytest.approx(stats.ttest_1samp(runs.estimates, 0).confidence_interval())
    assert (runs.n_evals, runs.converged) == (400_000, True)
    curve, truth = runs.curve([-1, 0, 2], level=1 - ALPHA), stats.norm.sf([2, 1, -1])
    assert np.all((curve.low < truth) & (truth < curve.high) & (curve.high < 1.1 * truth))


def test_the_seed_repeats_the_study_and_each_run():
    problem = of_u(lambda u: 3 - u)
    first = rk.replicate(rk.subset_simulation, problem, 3)
    again = rk.replicate(rk.subset_simulation, problem, 3, rng=first.seed)
    assert str(first) == str(again)
    assert rk.subset_simulation(problem, rng=first.results[2].seed).cov == first.results[2].cov
    assert len(first.curve().pf) > 50


def test_doubts_are_gathered_in_one_warning_and_the_interval_stays_a_bound():
    with pytest.warns(rk.ReliabilityWarning, match="5 of 5 runs") as caught:
        runs = rk.replicate(rk.monte_carlo, of_u(lambda u: 9 - u), 5, n=100, rng=0)
    assert len(caught) == 1
    assert runs.ci() == pytest.approx(runs.results[0].ci())
    assert "nan" not in str(runs)


def test_bad_arguments_are_named():
    problem = of_u(lambda u: u)
    with pytest.raises(ValueError, match="runs"):
        rk.replicate(rk.monte_carlo, problem, 1)
    with pytest.raises(TypeError, match="estimator"):
        rk.replicate(problem, rk.monte_carlo)
