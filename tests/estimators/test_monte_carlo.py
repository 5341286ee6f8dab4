import math
import tracemalloc

import numpy as np
import pytest
from helpers import assert_agrees, assert_calibrated, of_u, study
from scipy import stats

import relkit as rk


def test_it_counts_exactly_the_samples_that_inputs_draw(seed):
    problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(7, 1)}, lambda R, S: R - S)
    result = rk.monte_carlo(problem, n=123_457, rng=seed)
    x = problem.inputs.sample(123_457, rng=seed)
    failed = x[x[:, 0] <= x[:, 1]]
    assert np.array_equal(result.failure_samples.x, failed)
    assert result.pf == len(failed) / 123_457 == pytest.approx(result.failure_samples.weights.sum())
    exact = stats.binomtest(len(failed), 123_457).proportion_ci(0.9)
    assert result.ci(0.9) == pytest.approx(exact)
    assert result.std_error == pytest.approx(math.sqrt(result.pf * (1 - result.pf) / 123_457))
    assert_agrees(result, stats.norm.sf(3 / math.sqrt(2)))


@pytest.mark.parametrize("d", [3, 200])
def test_a_larger_n_keeps_the_first_samples(d):
    small, large = (rk.monte_carlo(of_u(lambda u: 1 - u, d), n=n, rng=5) for n in (333, 20_000))
    first = small.failure_samples.x
    assert np.array_equal(first, large.failure_samples.x[: len(first)])


@pytest.mark.parametrize("beta", [-1.0, 2.0])
def test_a_target_cov_is_met_without_much_excess(beta, seed):
    pf = stats.norm.sf(beta)
    runs = study(rk.monte_carlo, of_u(lambda u: beta - u), 200, target_cov=0.03, rng=seed)
    assert all(result.converged and result.cov <= 0.03 for result in runs.results)
    assert runs.n_evals / 200 < 1.25 * (1 - pf) / pf / 0.03**2
    assert_calibrated(runs, pf, allowance=0.01)


def test_no_failure_gives_an_exact_upper_bound():
    with pytest.warns(rk.ReliabilityWarning, match="subset_simulation"):
        result = rk.monte_carlo(of_u(lambda u: 6 - u), n=10_000, rng=0)
    assert (result.pf, result.beta, result.converged) == (0, math.inf, False)
    assert result.ci() == pytest.approx((0, 1 - 0.025 ** (1 / 10_000)))
    assert "nan" not in str(result)


@pytest.mark.parametrize("goal", [{"n": 10**6}, {"target_cov": 1e-3}, {"target_cov": 1e-300}])
def test_the_budget_is_kept_and_reported(goal):
    with pytest.warns(rk.ReliabilityWarning, match="max_evals"):
        result = rk.monte_carlo(of_u(lambda u: 1 - u), max_evals=5000, rng=0, **goal)
    assert (result.n_evals, result.converged) == (5000, False)


def test_memory_does_not_grow_with_n():
    def peak(n):
        tracemalloc.start()
        result = rk.monte_carlo(of_u(lambda u: u), n=n, rng=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.failure_samples.weights.sum() == pytest.approx(result.pf)
        return size

    assert peak(10**7) < 1.2 * peak(10**6)


@pytest.mark.parametrize(
    "options", [{"n": 0}, {"n": 1e30}, {"target_cov": 0}, {"n": 10, "target_cov": 0.1}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        rk.monte_carlo(of_u(lambda u: u), **options)


def test_the_problem_must_be_a_problem():
    with pytest.raises(TypeError, match="problem"):
        rk.monte_carlo(lambda x: x, n=10)
