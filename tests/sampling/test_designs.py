import numpy as np
import pytest
from helpers import assert_agrees, assert_calibrated, assert_close, of_u, study
from scipy import special

import relkit as rk

DESIGNS = ["lhs", "sobol"]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_has_one_point_in_each_stratum(design, seed):
    x = rk.Inputs([rk.Uniform(0, 256)] * 5).sample(256, design=design, rng=seed)
    assert np.all(np.sort(x.astype(int), axis=0) == np.arange(256)[:, None])


@pytest.mark.parametrize("design", DESIGNS)
def test_the_error_bar_shows_the_gain_and_holds(design, seed):
    problem = rk.Problem(rk.StandardNormal(2), lambda x: 1 - 0.96 * x[:, 0] - 0.28 * x[:, 1])
    runs, pf = (
        study(rk.monte_carlo, problem, 100, n=5003, design=design, rng=seed),
        special.ndtr(-1),
    )
    assert_calibrated(runs, pf)
    stated = np.sqrt(np.mean([result.cov**2 for result in runs.results]))
    assert_close(runs.cov / stated, 1, 200**-0.5)
    assert stated < 0.7 * np.sqrt((1 - pf) / pf / 5003)
    assert runs.n_evals == 100 * 5003


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "goal", [{"n": 7}, {"n": 3200}, {"target_cov": 0.002}, {"n": 10**6}], ids=str
)
def test_one_input_where_all_randomisations_may_agree(design, goal, seed):
    result = rk.monte_carlo(of_u(lambda u: -0.3 - u), design=design, rng=seed, **goal)
    assert_agrees(result, special.ndtr(0.3))
    assert result.failure_samples.weights.sum() == pytest.approx(result.pf)
    assert result.curve([0.0]).pf[0] == result.pf


def test_bad_designs_are_named():
    with pytest.raises(ValueError, match="design"):
        rk.monte_carlo(of_u(abs), n=10, design="halton")
    with pytest.raises(ValueError, match="at most"):
        rk.monte_carlo(of_u(abs, 30_000), n=10, design="sobol")
