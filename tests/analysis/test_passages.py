import math

import numpy as np
import pytest
from helpers import ALPHA, study
from scipy import stats

import relkit as rk
from relkit import dynamics as dyn

ENVELOPE = np.linspace(0.5, 1, 30)


def growing_load(limits):
    """The outputs are the loads themselves, so that each step fails independently."""
    load = dyn.WhiteNoise(np.ones(2) / (2 * math.pi), 1.0, 29, ENVELOPE)
    system = dyn.StateSpace(-1, np.zeros((1, 2)), np.zeros((2, 1)), np.eye(2))
    return rk.FirstExcursion(system, load, limits, two_sided=True, discrete=True)


def coverage(estimator, n, runs, seed, limits=(3.2, 4.4)):
    """For each time, and for each output."""
    problem, each = growing_load(limits), 2 * stats.norm.sf(np.divide(limits, ENVELOPE[:, None]))
    pf = -np.expm1(np.cumsum(np.log1p(-each).sum(axis=1)))
    share = np.append(1, 1 - pf[:-1]) @ each
    results = study(estimator, problem, runs, n=n, rng=seed).results
    found = [rk.first_passages(problem, result) for result in results]
    truth = np.append(pf, share / share.sum())
    return np.mean([np.append(f.pf_high, f.output_share_high) >= truth for f in found], axis=0)


@pytest.mark.parametrize(
    ("estimator", "n"),
    [(rk.monte_carlo, 10_000), (rk.excursion_sampling, 200), (rk.subset_simulation, 1000)],
)
def test_the_bounds_cover_at_every_time_and_output(estimator, n, seed):
    assert coverage(estimator, n, 150, seed).min() >= stats.binom.ppf(ALPHA, 150, 0.95) / 150


def test_an_estimate_of_0_for_want_of_samples_has_an_error_and_a_bound():
    problem = growing_load([3.2, 8])
    result = rk.excursion_sampling(problem, n=200, rng=1)
    found = rk.first_passages(problem, result)
    assert found.pf[0] == found.output_share[1] == 0
    assert np.all(found.std_error > 0)
    assert np.all(found.output_share_std_error > 1e-3)
    assert found.pf_high[0] == pytest.approx(3.7 / 200 * result.pf, rel=0.1)
    assert found.pf_high[-1] == pytest.approx(result.ci()[1])
    assert np.all(np.diff(found.pf_high) >= 0)
    assert f"{found.pf_high[2]:.3e}" in str(found)
    assert "output 1: 0% (at most 1.8" in str(found)
    band = rk.plot.passages(found).collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == 0, 1].max() == found.pf_high[0]


def test_an_output_without_a_limit_has_a_share_of_exactly_0():
    problem = growing_load([3.2, math.inf])
    found = rk.first_passages(problem, rk.excursion_sampling(problem, n=200, rng=1))
    assert found.output_share_high.tolist() == [1, 0]
    assert found.output_share_std_error == pytest.approx([0, 0])


def test_passages_built_without_bounds_take_two_standard_errors():
    time, pf, share = np.arange(2.0), np.array([0.1, 0.2]), np.ones(1)
    found = rk.FirstPassages(time, pf, pf / 10, share, 0 * share, time, np.zeros(2, np.intp))
    assert found.pf_high == pytest.approx(1.2 * pf)
