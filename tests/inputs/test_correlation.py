import math

import numpy as np
import pytest
from helpers import assert_agrees, assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk

EXP_U = rk.LogNormal(mu=0, sigma=1)
PAIR = {"X1": EXP_U, "X2": EXP_U}
MIXED = {
    "a": rk.Gumbel(5, 1),
    "k": 3,
    "b": rk.Uniform(0, 2),
    "c": stats.poisson(2),
    "d": rk.Weibull(4, 2),
    "e": stats.bernoulli(0.4),
}


def test_two_lognormals_have_the_closed_form(seed):
    inputs = rk.Inputs(PAIR, correlation={("X1", "X2"): 0.5})
    assert inputs.copula_correlation[0, 1] == pytest.approx(0.620115, abs=1e-6)
    problem = rk.Problem(inputs, lambda X1, X2: math.exp(6) - X1 * X2)
    assert_agrees(rk.monte_carlo(problem, n=10**7, rng=seed), 4.29242e-4)


def test_two_uniforms_have_the_closed_form():
    inputs = rk.Inputs([rk.Uniform(0, 1)] * 2, correlation={(1, 0): -0.95})
    assert inputs.copula_correlation[0, 1] == pytest.approx(2 * math.sin(-0.95 * math.pi / 6))


def test_an_unreachable_correlation_names_the_limit():
    with pytest.raises(ValueError, match=r"'X1', 'X2'.*-0\.367879"):
        rk.Inputs(PAIR, correlation={("X1", "X2"): -0.5})


def test_samples_have_the_pearson_correlation_asked_for(seed):
    wanted = {("a", "b"): 0.5, ("a", "c"): -0.3, ("c", "d"): 0.4, ("e", "c"): 0.35}
    inputs, names = rk.Inputs(MIXED, correlation=wanted), list(MIXED)
    x = inputs.sample(10**6, rng=seed).reshape(50, -1, 6)
    for (a, b), value in (wanted | {("b", "d"): 0.0}).items():
        found = [np.corrcoef(part[:, names.index(a)], part[:, names.index(b)])[0, 1] for part in x]
        assert_close(np.mean(found), value, 1.1 * stats.sem(found))


@given(st.integers(2, 20), st.integers(0, 99))
def test_correlated_normals_are_exact(d, seed):
    rng = np.random.default_rng(seed)
    matrix, mean, std = (
        np.corrcoef(rng.normal(size=(d, 3 * d))),
        rng.normal(size=d),
        1 + rng.random(d),
    )
    inputs = rk.Inputs(list(map(rk.Normal, mean, std)), correlation=matrix)
    loadings = inputs.to_physical(np.eye(d)) - mean
    covariance, x = matrix * np.outer(std, std), inputs.sample(150, rng=seed)
    assert np.allclose(loadings.T @ loadings, covariance)
    assert np.allclose(inputs.logpdf(x), stats.multivariate_normal(mean, covariance).logpdf(x))


@given(st.floats(-0.9, 0.9), st.lists(st.floats(-5, 5), min_size=3, max_size=3))
def test_nataf_inputs_map_both_ways_with_the_density_of_that_map(copula, u):
    inputs = rk.Inputs(
        [rk.Gumbel(5, 1), stats.t(5), rk.Gamma(2, 1)], copula_correlation={(0, 2): copula}
    )
    x = inputs.to_physical(u)
    assert inputs.to_standard(x) == pytest.approx(u, abs=1e-6)
    jacobian = (
        inputs.to_physical(u + 1e-5 * np.eye(3)) - inputs.to_physical(u - 1e-5 * np.eye(3))
    ) / 2e-5
    expected = stats.norm.logpdf(u).sum() - np.linalg.slogdet(jacobian)[1]
    assert inputs.logpdf(x) == pytest.approx(expected, abs=1e-4)
    assert inputs.logpdf([5, 0, -1]) == -math.inf


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"correlation": [[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]]}, r"\['a', 'b'\] = 0\.2.*symmetric"),
        ({"correlation": {("a", "b"): 0.2, ("b", "a"): 0.3}}, "symmetric"),
        ({"correlation": 1.9 * np.eye(3) - 0.9}, r"eigenvalue is -0\.8"),
        ({"copula_correlation": {("a", "b"): 1, ("a", "c"): 0.5}}, "no inputs can have"),
        ({"correlation": 4 * np.eye(3)}, "must be 1"),
        ({"correlation": {("a", "b"): 1.2}}, "between -1 and 1"),
        ({"correlation": {("a", "b"): math.nan}}, "finite"),
        ({"correlation": {("a", "z"): 0.2}}, "not a pair of inputs"),
        ({"correlation": np.eye(2)}, "shape"),
        ({"correlation": np.eye(3), "copula_correlation": np.eye(3)}, "not both"),
    ],
)
def test_a_bad_matrix_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rk.Inputs(dict.fromkeys("abc", rk.Normal(0, 1)), **options)


def test_pearson_needs_a_variance():
    with pytest.raises(ValueError, match=r"cauchy.*copula_correlation"):
        rk.Inputs([stats.cauchy(), rk.Normal(0, 1)], correlation={(0, 1): 0.3})


def test_a_field_of_like_inputs_gets_the_exact_copula():
    places = np.arange(220)
    pearson = np.exp(-np.abs(places[:, None] - places) / 30) * np.cos(
        (places[:, None] - places) / 9
    )
    inputs = rk.Inputs([rk.LogNormal(1, 0.1)] * 220, correlation=0.6 * pearson + 0.4 * np.eye(220))
    exact = np.log1p(0.01 * (0.6 * pearson + 0.4 * np.eye(220))) / np.log1p(0.01)
    assert np.allclose(inputs.copula_correlation, exact, rtol=0, atol=2e-9)
