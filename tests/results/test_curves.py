import numpy as np
import pytest
from helpers import ALPHA, assert_close, of_u, study
from scipy import stats

import relkit as rk


def test_one_subset_run_gives_the_whole_curve_in_the_users_terms(seed):
    runs = study(rk.subset_simulation, of_u(lambda u: 10 + 2 * u, exceeds=19), 200, rng=seed)
    thresholds = np.array([8.0, 12, 14, 16, 18, 19, 19.3])
    truth = stats.norm.sf(thresholds, 10, 2)
    curves = [result.curve(thresholds) for result in runs.results]
    estimates = np.array([curve.pf for curve in curves])
    assert_close(estimates.mean(axis=0), truth, stats.sem(estimates), allowance=0.02)
    covered = np.sum([(curve.low <= truth) & (truth <= curve.high) for curve in curves], axis=0)
    assert covered.min() >= stats.binom.ppf(ALPHA, 200, 0.9)


@pytest.mark.parametrize(
    ("estimator", "n"), [(rk.subset_simulation, 2000), (rk.monte_carlo, 300_000)]
)
def test_the_default_curve_passes_through_the_result(estimator, n, seed):
    result = estimator(of_u(lambda u: 3.2 - u), n=n, rng=seed)
    curve = result.curve()
    at_zero = np.flatnonzero(curve.threshold == 0).item()
    assert curve.pf[at_zero] == result.pf
    assert (curve.low[at_zero], curve.high[at_zero]) == result.ci()
    assert np.all(np.diff(curve.threshold) > 0)
    assert curve.pf[0] < result.pf < curve.pf[-1] == 1
    assert np.all(np.diff(curve.pf) >= 0)


def test_monte_carlo_curve_holds_from_the_body_to_the_tail(seed):
    result = rk.monte_carlo(of_u(lambda u: u, exceeds=2), n=3_000_000, rng=seed)
    thresholds = np.linspace(-3, 7, 21)
    curve, truth = result.curve(thresholds, level=1 - ALPHA), stats.norm.sf(thresholds)
    assert np.all((curve.low <= truth) & (truth <= curve.high))
    assert np.all((curve.high / truth)[thresholds <= 3.5] < 1.4)


def test_a_threshold_on_a_plateau_counts_all_of_it(seed):
    result = rk.subset_simulation(of_u(lambda u: np.ceil(7 - 2 * u)), n=20_000, rng=seed)
    curve = result.curve([1, 2, 3, 4], level=1 - ALPHA)
    truth = stats.norm.sf([3, 2.5, 2, 1.5])
    assert np.all((curve.low <= truth) & (truth <= curve.high))


def test_bad_arguments_are_named():
    result = rk.monte_carlo(of_u(lambda u: u), n=100, rng=0)
    with pytest.raises(ValueError, match="thresholds"):
        result.curve([np.nan])
    with pytest.raises(ValueError, match="level"):
        result.ci(95)
