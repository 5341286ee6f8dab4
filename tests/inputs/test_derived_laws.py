"""Densities and tails, shifts, maxima, and distributions with arrays for parameters."""

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import relkit as rk
from relkit.inputs.marginal import law_of

TWINS = [
    (rk.Normal(3, 2), stats.norm(3, 2)),
    (rk.LogNormal(mu=1, sigma=0.3, shift=-2), stats.lognorm(0.3, -2, np.e)),
    (rk.Gumbel(loc=3, scale=2), stats.gumbel_r(3, 2)),
    (rk.Frechet(shape=5, scale=2), stats.invweibull(5, 0, 2)),
    (rk.Frechet(shape=1.5, scale=2, shift=1), stats.invweibull(1.5, 1, 2)),
    (rk.Weibull(shape=3, scale=2, shift=1), stats.weibull_min(3, 1, 2)),
    (rk.Gamma(shape=9, scale=2, shift=1), stats.gamma(9, 1, 2)),
    (rk.Exponential(rate=2), stats.expon(0, 0.5)),
    (rk.Beta(a=6, b=9, low=2, high=5), stats.beta(6, 9, 2, 3)),
    (rk.Truncated(rk.Normal(0, 1), low=0), stats.halfnorm()),
    (rk.Weibull(shape=2, scale=3).max_of(7), stats.exponweib(7, 2, 0, 3)),
]


@pytest.mark.parametrize(("ours", "theirs"), TWINS, ids=lambda law: str(law)[:12])
def test_density_and_tails_agree_with_scipy(ours, theirs):
    x = np.append(theirs.ppf([1e-7, 0.3]), theirs.isf([0.2, 1e-7]))
    for name in ("pdf", "cdf", "sf"):
        assert getattr(ours, name)(x) == pytest.approx(getattr(theirs, name)(x), rel=1e-7, abs=0)
    assert ours.mean == pytest.approx(theirs.mean(), rel=1e-4)
    assert ours.cdf([-np.inf, ours.support[0], np.inf]).tolist() == [0, 0, 1]
    assert ours.pdf(ours.support[0] - 1) == 0


def test_far_tails_keep_their_digits():
    assert rk.Gumbel(loc=0, scale=1).sf(600) == pytest.approx(np.exp(-600), rel=1e-10, abs=0)
    assert rk.Normal(0, 1).max_of(50).sf(30) == pytest.approx(50 * special.ndtr(-30), 1e-9, 0)


@given(st.floats(0.01, 1.5), st.sampled_from([rk.Frechet, rk.Weibull, rk.LogNormal, rk.Gamma]))
def test_the_moments_include_the_shift(cov, family):
    law = family(mean=300, std=100 * cov, shift=200)
    own = ("mu", "sigma") if family is rk.LogNormal else ("shape", "scale")
    again = family(**{name: getattr(law, name) for name in own}, shift=law.shift)
    assert (again.mean, again.std, again.support[0]) == pytest.approx((300, 100 * cov, 200))


def test_bounded_families_by_their_moments():
    beta, uniform = rk.Beta(mean=0.45, std=0.2, low=-1, high=1), rk.Uniform(mean=5, std=0.5)
    assert stats.beta(beta.a, beta.b, -1, 2).stats() == pytest.approx((0.45, 0.04))
    assert stats.uniform(uniform.low, uniform.high - uniform.low).stats() == pytest.approx(
        (5, 0.25)
    )


@pytest.mark.parametrize("law", [rk.Gumbel(3, 1), rk.Frechet(3, 1), rk.LogNormal(3, 1)], ids=str)
def test_a_maximum_raises_the_distribution_function(law):
    fifty, x = law.max_of(50), np.array([4.0, 7.0, 12.0])
    assert fifty.cdf(x) == pytest.approx(law.cdf(x) ** 50)
    assert fifty.max_of(1 / 50).cdf(x) == pytest.approx(law.cdf(x))
    assert fifty.mean == pytest.approx(integrate.quad(fifty.sf, 0, np.inf)[0], rel=1e-6)


def test_the_maximum_of_a_discrete_law(seed):
    law = rk.Inputs([stats.poisson(3)]).marginals[0].max_of(10)
    below = stats.poisson(3).cdf(np.arange(-1, 40)) ** 10
    assert law.pdf(np.arange(40)) == pytest.approx(np.diff(below), abs=1e-12)
    assert law.mean == pytest.approx(np.arange(40) @ np.diff(below))
    assert_close(rk.Inputs([law]).sample(10_000, rng=seed).mean(), law.mean, law.std / 100)


A = np.array([2.0, 3.0, 5.0])
FAMILIES = [rk.Normal, rk.LogNormal, rk.Gumbel, rk.Frechet, rk.Weibull, rk.Gamma]
ARRAYS = [family(A, cov=0.3) for family in FAMILIES] + [
    rk.Weibull(6, A / 2, shift=1),
    rk.Gamma(shape=A, scale=2, shift=A),
    rk.Gumbel(loc=A, scale=1),
    rk.LogNormal(mu=A, sigma=0.1),
    rk.Exponential(A, shift=1),
    rk.Exponential(rate=A),
    rk.Uniform(1, A),
    rk.Uniform(mean=A, std=1),
    rk.Beta(A, 0.5, low=1, high=6),
    rk.Truncated(rk.Normal(A, 1), low=2),
    rk.Truncated(rk.Gumbel(1, 1), high=A),
    rk.Truncated(stats.t(A), low=-1),
    rk.Gumbel(1, 1).max_of(A),
]


@pytest.mark.parametrize("laws", ARRAYS, ids=str)
def test_arrays_for_parameters_give_each_elements_law(laws):
    z = np.array([-4.0, 0.3, 5.0])
    x = law_of(laws).from_standard(z)
    each = rk.Inputs({"v": rk.Vector(laws)})
    assert x == pytest.approx(each.to_physical(z), rel=1e-6)
    assert law_of(laws).to_standard(x) == pytest.approx(z, abs=1e-6)
    assert law_of(laws).logpdf(x).sum() == pytest.approx(each.logpdf(x))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: rk.LogNormal(100, 10, shift=200), "must exceed shift"),
        (lambda: rk.Beta(0.5, 0.6), "std must lie between 0 and 0.5"),
        (lambda: rk.Beta(2, 0.1), "between low"),
        (lambda: rk.Uniform(0, 1, std=1), "either mean"),
        (lambda: rk.Normal(0, 1).max_of(0), "count must be positive"),
        (lambda: rk.Inputs([rk.Normal(A, 1)]), "rk.Vector"),
        (lambda: rk.Normal(A, 1).mean, "arrays for parameters"),
        (lambda: rk.Normal(A, [1, 2]), "lengths"),
        (lambda: rk.Vector(rk.Normal(0, 3 - A)), "element 2: std must not be negative"),
    ],
)
def test_bad_arguments_are_named(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()


@pytest.mark.parametrize(
    "family",
    [
        lambda mean, std: rk.Frechet(mean, std),
        lambda mean, std: rk.Beta(mean, std, low=2, high=12),
        lambda mean, std: rk.Weibull(mean, std, shift=2),
    ],
)
def test_sensitivities_and_designs_of_a_saved_result(family, seed, tmp_path):
    problem = rk.Problem({"S": family(5, 1)}, lambda S: 8 - S)
    rk.monte_carlo(problem, n=200_000, rng=seed).save(tmp_path / "r")
    found = rk.sensitivities(rk.load(tmp_path / "r"))
    truth = (family(5.001, 1).sf(8) - family(4.999, 1).sf(8)) / 0.002
    assert_close(found.mean["S"], truth, found.std_error.mean["S"])
    f = rk.failure_probability_function(problem, {("S", "mean"): (4.8, 5.2)}, rng=seed)
    assert_close(f(5.15), family(5.15, 1).sf(8), f(5.15) * f.cov(5.15))


def with_a_gap():
    """Uniform on (0, 1) with a probability of 0.7, and otherwise on (30, 31)."""
    return stats.rv_histogram(([0.7, 0, 0.3], [0, 1, 30, 31]), density=False)


def test_moments_are_right_across_a_gap():
    law, shares = rk.Truncated(with_a_gap(), 0.5), np.array([0.35, 0.3]) / 0.65
    mean = shares @ [0.75, 30.5]
    variance = shares @ ((np.array([0.75, 30.5]) - mean) ** 2 + np.array([0.25, 1]) / 12)
    assert (law.mean, law.std) == pytest.approx((mean, variance**0.5), rel=1e-6)


@pytest.mark.parametrize("shape", [2.01, 2.1, 4])
def test_moments_are_right_in_a_heavy_tail(shape):
    law, twin = rk.Truncated(stats.pareto(shape), 2), stats.pareto(shape, scale=2)
    assert (law.mean, law.std) == pytest.approx((twin.mean(), twin.std()), rel=1e-6)


def test_pearsons_correlation_is_right_across_a_gap():
    law = with_a_gap()
    inputs = rk.Inputs([law, rk.Normal(0, 1)], correlation={(0, 1): 0.5})
    parts = [(0, 0.7), (0.7, 1)]
    product = sum(integrate.quad(lambda p: law.ppf(p) * special.ndtri(p), *at)[0] for at in parts)
    assert inputs.copula_correlation[0, 1] * product / law.std() == pytest.approx(0.5, abs=1e-5)
