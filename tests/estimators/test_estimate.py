import numpy as np
import pytest
from helpers import assert_agrees, assert_calibrated, assert_close, doubts_allowed, of_u, study
from scipy import stats

import relkit as rk


@pytest.mark.parametrize("name", ["misleading", "hyperbolas", "series_8", "deep_20", "product"])
def test_it_meets_its_target_and_loses_no_region(name, seed):
    benchmark = rk.benchmarks.get(name)
    runs = study(rk.estimate, benchmark.problem, 30, rng=seed)
    assert_calibrated(runs, benchmark.pf, allowance=0.01)
    assert_close(
        np.sqrt(np.mean((runs.estimates / benchmark.pf - 1) ** 2)), 0.05, 0.05 / 60**0.5, 0.3
    )
    assert all(result.converged and result.cov <= 0.05 for result in runs.results)
    assert np.median([result.n_evals for result in runs.results]) < 30_000


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("even_odds", "monte_carlo"),
        ("linear_1000", "importance_sampling"),
        ("sparse_200", "importance_sampling"),
        ("oscillator_2.1", "excursion_sampling"),
        ("running_sum_105", "subset_simulation"),
    ],
)
def test_it_chooses_the_method_and_says_why(name, method, seed):
    benchmark = rk.benchmarks.get(name)
    result = rk.estimate(benchmark.problem, target_cov=0.1, rng=seed)
    assert (result.method, result.seed, result.converged) == (method, seed, True)
    assert result.message.startswith(("A pilot found", "Failure is common", "The system is linear"))
    assert_agrees(result, benchmark.pf)
    assert result.failure_samples.weights.sum() == pytest.approx(result.pf, rel=1e-9, abs=0)


def test_a_model_that_is_undefined_far_out_does_not_stop_the_exploration(seed):
    problem = of_u(lambda u: np.where(np.abs(u) < 8.5, 3.5 - u, np.nan), 2)
    assert_agrees(rk.estimate(problem, rng=seed), stats.norm.sf(3.5))


@pytest.mark.parametrize("d", [10, 40])
def test_a_region_of_failed_runs_counts_if_they_mean_failure(d, seed):
    def model(x):
        return np.where(x[:, 1] > 3.5, np.nan, 5 - x[:, 0])

    problem = rk.Problem(rk.StandardNormal(d), model, on_error="fail")
    with doubts_allowed():
        for run in range(4):
            assert_agrees(rk.estimate(problem, rng=seed + run), stats.norm.sf([3.5, 5]).sum())


def test_it_says_when_it_could_not_afford_scouts():
    with doubts_allowed():
        result = rk.estimate(
            of_u(lambda u: 4 - u), max_evals=1100, target_cov=0.2, expensive=False, rng=1
        )
    assert "no room to check" in result.message
    assert not result.converged


def test_a_reduction_over_the_batch_is_refused_but_noise_is_not(seed):
    inputs, noise = {"R": rk.Normal(5, 1), "S": rk.Normal(2, 0.5)}, np.random.default_rng(seed)
    with pytest.raises(rk.ModelError, match="axis="):
        rk.estimate(rk.Problem(inputs, lambda R, S: R - np.max([S, 1.1 * S])), rng=seed)
    noisy = rk.Problem(inputs, lambda R, S: R - S - 3 + noise.normal(size=len(R)))
    assert_agrees(rk.estimate(noisy, rng=seed), 0.5)


def test_a_percentage_is_no_target():
    with pytest.raises(ValueError, match="target_cov must be at most 1"):
        rk.estimate(of_u(lambda u: 3 - u), target_cov=5)
