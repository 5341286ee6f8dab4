import math

import numpy as np
import pytest
from helpers import ALPHA, assert_agrees
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relkit as rk
from relkit.inputs.marginal import law_of

Z = np.array([-37.0, -20, -9, -3, -0.1, 0, 1, 5, 9, 20, 37])
FAMILIES = [rk.Normal, rk.LogNormal, rk.Gumbel, rk.Weibull, rk.Gamma]


def quantiles(marginal, z):
    return rk.Inputs([marginal]).to_physical(np.reshape(z, (-1, 1)))[:, 0]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (rk.LogNormal(mu=0.3, sigma=0.8), stats.lognorm(0.8, scale=math.exp(0.3))),
        (rk.Gumbel(loc=2, scale=3), stats.gumbel_r(2, 3)),
        (rk.Weibull(shape=1.7, scale=3), stats.weibull_min(1.7, scale=3)),
        (rk.Gamma(shape=2.5, scale=3), stats.gamma(2.5, scale=3)),
        (rk.Exponential(rate=0.25), stats.expon(scale=4)),
        (rk.Uniform(0, 3), stats.uniform(0, 3)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_quantiles_density_and_moments_equal_scipys(ours, theirs):
    expected = np.where(Z < 0, theirs.ppf(special.ndtr(Z)), theirs.isf(special.ndtr(-Z)))
    x = quantiles(ours, Z)
    assert x == pytest.approx(expected, rel=1e-11, abs=0)
    assert law_of(ours).from_standard(Z) == pytest.approx(x, rel=1e-12, abs=0)
    assert rk.Inputs([ours]).logpdf(x[:, None]) == pytest.approx(theirs.logpdf(x))
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), theirs.std()))
    assert type(rk.Inputs([theirs]).marginals[0]) is type(ours)


@given(st.sampled_from(FAMILIES), st.floats(1e-3, 1e6), st.floats(1e-3, 0.9), st.floats(-37, 37))
def test_moments_are_met_and_the_transform_inverts(family, mean, cov, z):
    marginal = family(mean, cov=cov)
    nodes, weights = special.roots_hermitenorm(150)
    values, weights = quantiles(marginal, nodes), weights / weights.sum()
    assert weights @ values == pytest.approx(mean, rel=1e-9)
    assert weights @ (values - mean) ** 2 == pytest.approx((cov * mean) ** 2, rel=1e-7)
    inputs = rk.Inputs([marginal])
    assert inputs.to_standard(inputs.to_physical([[z]]))[0, 0] == pytest.approx(z, abs=1e-5)


@pytest.mark.parametrize(
    "marginal",
    [
        *(family(2.0, cov=3.0) for family in FAMILIES),
        rk.LogNormal(mu=0, sigma=18),
        rk.Uniform(-1, 1),
        rk.Truncated(rk.Normal(0, 1), 30),
        stats.cauchy(),
        stats.beta(0.1, 0.1),
        stats.poisson(3),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_model_never_gets_an_infinity_or_leaves_the_support(marginal):
    x = quantiles(marginal, [-1e6, -50, -37, 0, 37, 50, 1e6])
    low, high = rk.Inputs([marginal]).marginals[0].support
    assert np.all(np.isfinite(x) & (low <= x) & (x <= high))
    assert np.all(np.diff(x) >= 0)


def test_the_standard_gumbel_at_nine_and_back():
    inputs = rk.Inputs([rk.Gumbel(loc=0, scale=1)])
    assert inputs.to_physical([[9.0]])[0, 0] == pytest.approx(43.6281, abs=1e-4)
    assert inputs.to_standard([[43.62814911]])[0, 0] == pytest.approx(9.0)


def test_a_lognormal_by_its_cov(seed):
    problem = rk.Problem({"X": rk.LogNormal(mean=100, cov=0.2)}, lambda X: X - 50)
    assert_agrees(rk.monte_carlo(problem, n=10**7, rng=seed), 3.35728e-4)


def test_a_negative_mean_has_a_positive_spread():
    assert rk.Gumbel(mean=-1, cov=0.1).std == pytest.approx(0.1)


@pytest.mark.parametrize("constant", [*(f(3, 0) for f in FAMILIES), rk.Uniform(3, 3)], ids=repr)
def test_zero_spread_is_a_constant(constant):
    inputs = rk.Inputs([constant, rk.Normal(0, 1)])
    assert inputs.dim == 1
    assert np.all(inputs.sample(5, rng=0)[:, 0] == 3)


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (0, math.inf), (20, 21), (-math.inf, -15)])
def test_a_truncated_normal_equals_scipys(low, high):
    ours, theirs = rk.Truncated(rk.Normal(0, 1), low, high), stats.truncnorm(low, high)
    z = np.linspace(-4, 4, 9)
    x, inputs = quantiles(ours, z), rk.Inputs([ours])
    assert x == pytest.approx(theirs.ppf(special.ndtr(z)), rel=1e-7)
    assert inputs.to_standard(x[:, None])[:, 0] == pytest.approx(z, abs=1e-6)
    assert inputs.logpdf(x[:, None]) == pytest.approx(theirs.logpdf(x))
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), theirs.std()), rel=1e-6)


def test_truncation_keeps_an_open_tail_and_the_ends_of_a_discrete_law(seed):
    assert quantiles(rk.Truncated(rk.Exponential(1), low=2), 30) == pytest.approx(
        2 - special.log_ndtr(-30)
    )
    counts, masses = rk.Truncated(stats.poisson(3), 1, 4), stats.poisson(3).pmf([1, 2, 3, 4])
    masses /= masses.sum()
    assert counts.mean == pytest.approx(masses @ [1, 2, 3, 4])
    assert quantiles(counts, [-37, 37]).tolist() == [1, 4]
    seen = np.bincount(rk.Inputs([counts]).sample(20_000, rng=seed)[:, 0].astype(int))[1:]
    assert stats.chisquare(seen, 20_000 * masses).pvalue > ALPHA


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: rk.Gumbel(-1, std=-0.1), ValueError, "std"),
        (lambda: rk.LogNormal(-1, 1), ValueError, "mean must be positive"),
        (lambda: rk.LogNormal(), TypeError, "mean"),
        (lambda: rk.LogNormal(1, 1, sigma=1), TypeError, "mu with sigma"),
        (lambda: rk.LogNormal(mu=0, sigma=100), ValueError, "overflows"),
        (lambda: rk.Weibull(shape=0, scale=1), ValueError, "shape"),
        (lambda: rk.Gamma(1, 1e9), ValueError, "std / mean"),
        (lambda: rk.Exponential(1, rate=1), TypeError, "rate"),
        (lambda: rk.Uniform(2, 1), ValueError, "low"),
        (lambda: rk.Truncated(rk.Uniform(0, 1), 2, 3), ValueError, "no probability"),
        (lambda: rk.Truncated(rk.Normal(0, 1), 1, -1), ValueError, "no probability"),
        (lambda: rk.Truncated(5, 0, 9), ValueError, "constant"),
        (lambda: rk.Inputs([rk.Exponential(1)]).to_standard([[-1]]), ValueError, "support"),
    ],
)
def test_bad_parameters_are_named(build, error, words):
    with pytest.raises(error, match=words):
        build()


@pytest.mark.parametrize("family", [rk.Normal, rk.LogNormal, rk.Gumbel, rk.Weibull, rk.Gamma])
def test_every_quantile_of_a_constant_is_that_constant(family):
    assert family(5, 0).quantile([0.05, 0.95]).tolist() == [5, 5]
    assert rk.Uniform(5, 5).quantile(0.3) == 5
