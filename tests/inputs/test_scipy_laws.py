import os

import numpy as np
import pytest
from helpers import assert_agrees
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import relkit as rk

Z = np.array([-37.0, -20, -9, -6, -3.5, -1, 0.3, 2, 3.5, 6, 9, 20, 37])
# SciPy integrates numerically for each value of these. RELKIT_TEST_SLOW=1 includes them.
SLOW = {"levy_stable", "studentized_range", "kstwo", "ksone", "gausshyper", "geninvgauss"}
SLOW |= {"genhyperbolic", "norminvgauss", "vonmises_line"}
CONTINUOUS = [
    (name, shapes)
    for name, shapes in dict(distcont).items()
    if name not in SLOW or os.environ.get("RELKIT_TEST_SLOW")
]
MAY_BE_REFUSED = {"vonmises", "jf_skew_t"}


def check_family(name, shapes):
    """Return the error message if the family is refused."""
    frozen = getattr(stats, name)(*shapes)
    try:
        inputs = rk.Inputs([frozen])
    except ValueError as error:
        return str(error)
    x, (low, high) = inputs.to_physical(Z[:, None])[:, 0], frozen.support()
    assert np.all(np.isfinite(x) & (low <= x) & (x <= high) & (np.diff(x, prepend=-np.inf) >= 0))
    # Floating point cannot tell apart points too near a finite end of the support.
    clear = (
        (np.minimum(x - x[0], x[-1] - x) > 1e-9 * np.abs(x))
        & (np.abs(x) < 1e140)
        & (abs(x) > 1e-140)
    )
    checked = clear & (np.abs(Z) < 10)
    assert inputs.to_standard(x[checked, None])[:, 0] == pytest.approx(Z[checked], abs=1e-3)
    # The density is an independent witness: it must give each narrow slice its probability.
    left, right = (inputs.to_physical(Z[checked, None] + h)[:, 0] for h in (-1e-3, 1e-3))
    with np.errstate(all="ignore"):
        slices = frozen.pdf(x[checked]) * (right - left)
    assert slices / (2e-3 * stats.norm.pdf(Z[checked])) == pytest.approx(1, rel=0.02)
    return None


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "shapes"), CONTINUOUS, ids=[name for name, _ in CONTINUOUS])
def test_every_continuous_family_works_in_both_tails_or_is_refused_by_name(name, shapes):
    refusal = check_family(name, shapes)
    assert refusal is None or (name in MAY_BE_REFUSED and name in refusal)


@pytest.mark.parametrize(
    "frozen",
    [stats.f(29, 18), stats.rice(0.77), stats.moyal()],
    ids=lambda frozen: frozen.dist.name,
)
def test_families_whose_own_quantile_is_infinite(frozen):
    x = rk.Inputs([frozen]).to_physical([[-special.ndtri(1e-20)]])[0, 0]
    beyond = integrate.quad(frozen.pdf, x, 50 * x, points=[1.1 * x, 2 * x], epsabs=0)[0]
    assert beyond * 1e20 == pytest.approx(1, rel=1e-3)


DISCRETE = {name: shapes for name, shapes in distdiscrete if isinstance(name, str)}


@pytest.mark.parametrize("name", DISCRETE)
def test_every_discrete_family_has_its_quantiles(name):
    frozen, z = getattr(stats, name)(*DISCRETE[name]), np.linspace(-4.03, 4.1, 40)
    inputs = rk.Inputs([frozen])
    x = inputs.to_physical(z[:, None])
    assert np.array_equal(x[:, 0], frozen.ppf(special.ndtr(z)))
    assert np.array_equal(inputs.to_physical(inputs.to_standard(x)), x)
    assert inputs.logpdf(x) == pytest.approx(frozen.logpmf(x[:, 0]))


def test_a_discrete_tail_is_right_at_1e_minus_20():
    x = rk.Inputs([stats.poisson(3)]).to_physical([[-special.ndtri(1e-20)]])[0, 0]
    assert stats.poisson.sf(x, 3) <= 1e-20 < stats.poisson.sf(x - 1, 3)


@pytest.mark.parametrize(
    ("variable", "limit", "pf"),
    [
        (stats.Normal(mu=1, sigma=2), 9, stats.norm.sf(4)),
        (stats.make_distribution(stats.gamma)(a=2.0) * 3 + 1, 40, stats.gamma.sf(13, 2)),
        (stats.logistic, 9, stats.logistic.sf(9)),
        (stats.poisson(3), 12, stats.poisson.sf(11, 3)),
        (stats.randint(0, 10**9), 10**9 - 10**6, 1e-3),
        (stats.rv_discrete(values=([0.5, 1.5, 7.25], [0.9, 0.099, 0.001])), 7, 1e-3),
        (stats.rv_histogram(([999, 1], [0, 1, 2])), 1.5, 5e-4),
    ],
    ids=lambda value: type(value).__name__,
)
def test_either_interface_serves_an_estimator(variable, limit, pf, seed):
    problem = rk.Problem({"X": variable}, lambda X: X, exceeds=limit)
    assert_agrees(rk.monte_carlo(problem, n=10**6, rng=seed), pf)


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (stats.norm([0, 1]), "array parameters"),
        (stats.beta(-1, 1), "invalid parameters"),
        (stats.t, "lacks its parameters"),
        (stats.norm(0, -1), "invalid parameters"),
        (stats.multivariate_normal([0, 0]), "one variable"),
    ],
)
def test_an_unusable_distribution_is_named(variable, words):
    with pytest.raises((TypeError, ValueError), match=f"'X'.*{words}"):
        rk.Inputs({"X": variable})


@pytest.mark.parametrize("skew", [-1.5, -0.8, -0.1, 0.8])
def test_pearson_iii_is_a_shifted_gamma_law(skew):
    z, shape = np.linspace(-7, 7, 15), 4 / skew**2
    x = rk.Inputs([stats.pearson3(skew, 5, 2)]).to_physical(z[:, None])[:, 0]
    gamma = rk.Inputs([rk.Gamma(shape=shape, scale=1)]).to_physical(np.sign(skew) * z[:, None])
    assert x == pytest.approx(5 + skew * (gamma[:, 0] - shape), abs=1e-3)


def test_a_fractional_shift_of_a_discrete_law_is_refused():
    with pytest.raises(ValueError, match="fractional loc"):
        rk.Inputs([stats.poisson(0.01, loc=0.1)])


class WithAccidents(stats.rv_continuous):
    def _pdf(self, x):
        return (1 - 1e-7) * stats.norm.pdf(x, 100, 10) + 1e-7 * stats.norm.pdf(x, 600, 2)

    def _cdf(self, x):
        return (1 - 1e-7) * special.ndtr((x - 100) / 10) + 1e-7 * special.ndtr((x - 600) / 2)


class WithAccidentsAndTail(WithAccidents):
    def _sf(self, x):
        return (1 - 1e-7) * special.ndtr((100 - x) / 10) + 1e-7 * special.ndtr((600 - x) / 2)


def test_a_rare_mode_far_out_is_kept_or_the_law_refused():
    z = np.array([[4.0], [5.1], [5.3], [6.0], [12.0], [30.0]])
    inputs = rk.Inputs([law := WithAccidentsAndTail()()])
    assert -special.ndtri(law.sf(x := inputs.to_physical(z))) == pytest.approx(z, abs=1e-9)
    assert inputs.to_standard(x) == pytest.approx(z, abs=1e-9)
    with pytest.raises(ValueError, match="no accurate sf"):
        rk.Inputs([WithAccidents()()])


def test_a_users_own_law_keeps_its_attributes():
    class Wind(stats.rv_continuous):
        mode = 25

        def _pdf(self, x):
            return stats.logistic.pdf(x, self.mode)

        def _cdf(self, x):
            return stats.logistic.cdf(x, self.mode)

    wind = Wind()
    wind.mode = 32
    assert rk.Inputs([wind]).to_physical([0.0]) == pytest.approx([32])


def test_freezing_that_has_lost_attributes_is_reported():
    class Wind(type(stats.logistic)):
        def __init__(self, mode=25, **options):
            super().__init__(**options)

    with pytest.warns(rk.ReliabilityWarning, match="defaults for mode"):
        rk.Inputs([Wind(32)()])


@pytest.mark.parametrize("formula", ["_cdf", "_sf", "_pdf"])
def test_a_subclass_whose_inherited_quantiles_do_not_fit_is_refused(formula):
    def shifted(self, x):
        return getattr(stats.gumbel_r, formula)(x - 1)

    kind = type("Later", (type(stats.gumbel_r),), {formula: shifted})
    with pytest.raises(ValueError, match="disagree"):
        rk.Inputs([kind()])


def test_masked_values_are_refused():
    with pytest.raises(ValueError, match="masked"):
        rk.StandardNormal(2).to_standard(np.ma.masked_equal([1.0, -999], -999))


def test_a_density_that_was_cut_and_not_rescaled_is_refused():
    class Cut(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

    with pytest.raises(ValueError, match="integrates to 1"):
        rk.Inputs([Cut(a=0, b=7)])


def test_a_law_that_reads_a_changed_parameter_is_followed(seed):
    settings = {"mode": 0}

    class Wind(stats.rv_continuous):
        def _pdf(self, x):
            return special.expit(x - settings["mode"]) * special.expit(settings["mode"] - x)

        def _cdf(self, x):
            return special.expit(x - settings["mode"])

    problem = rk.Problem({"v": Wind()}, lambda v: 2 - v)
    for settings["mode"] in (0, 2):
        result = rk.monte_carlo(problem, n=150, rng=seed)
        assert_agrees(result, special.expit(settings["mode"] - 2))


class Trucks(stats.rv_discrete):
    """Quiet days, and a share of far busier ones."""

    def _pmf(self, k, share, busy):
        return (1 - share) * stats.poisson.pmf(k, 3) + share * stats.poisson.pmf(k, busy)


@pytest.mark.parametrize(("share", "busy"), [(0.3, 150), (0.3, 5000), (1e-8, 5000)])
def test_a_discrete_law_of_ones_own_keeps_a_far_mode(share, busy):
    (law,) = rk.Inputs([Trucks()(share, busy)]).marginals
    mean = (1 - share) * 3 + share * busy
    variance = mean + share * (1 - share) * (busy - 3) ** 2
    assert (law.mean, law.std, law.sf(50)) == pytest.approx((mean, variance**0.5, share), rel=1e-6)


@pytest.mark.parametrize("power", [2.5, 3.3, 5])
def test_moments_of_a_heavy_discrete_tail_of_ones_own(power):
    class Sizes(stats.rv_discrete):
        def _pmf(self, k):
            return k ** -float(power) / special.zeta(power)

    (law,), twin = rk.Inputs([Sizes(a=1)()]).marginals, stats.zipf(power)
    assert (law.mean, law.std) == pytest.approx((twin.mean(), twin.std()), rel=1e-4)


def test_a_subclass_does_not_inherit_moments_that_no_longer_fit():
    class Doubled(type(stats.expon)):
        def _pdf(self, x):
            return np.exp(-x / 2) / 2

        def _logpdf(self, x):
            return -x / 2 - np.log(2)

        def _cdf(self, x):
            return -np.expm1(-x / 2)

        def _sf(self, x):
            return np.exp(-x / 2)

        def _ppf(self, p):
            return -2 * np.log1p(-p)

        def _isf(self, p):
            return -2 * np.log(p)

    (law,) = rk.Inputs([Doubled(a=0)()]).marginals
    assert (law.mean, law.std) == pytest.approx((2, 2), rel=1e-6)


@pytest.mark.parametrize("start", [0, 1000, 5.4e6])
def test_moments_that_scipy_loses_in_rounding(start):
    lengths = stats.rv_histogram(([1, 2, 1], start + 0.001 * np.arange(4)), density=False)
    (law,) = rk.Inputs([lengths]).marginals
    assert (law.mean - start, law.std) == pytest.approx((0.0015, 0.001 * (7 / 12) ** 0.5), rel=1e-4)
    (nearly_uniform,) = rk.Inputs([stats.boltzmann(1e-7, 20)]).marginals
    assert nearly_uniform.std == pytest.approx((399 / 12) ** 0.5, rel=1e-4)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_law_that_reads_a_changed_parameter_keeps_no_old_table(discrete):
    means = [1.0]

    class Load(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x / means[0]) / means[0]

        def _cdf(self, x):
            return -np.expm1(-x / means[0])

        def _sf(self, x):
            return np.exp(-x / means[0])

    class Count(stats.rv_discrete):
        def _pmf(self, k):
            return stats.poisson.pmf(k, means[0])

    def problem():
        return rk.Problem([Count() if discrete else Load(a=0)], lambda x: 3 - x[:, 0])

    rk.monte_carlo(old := problem(), n=20_000, rng=1)
    means[0] = 2.0
    assert rk.monte_carlo(old, n=20_000, rng=1).pf == rk.monte_carlo(problem(), n=20_000, rng=1).pf


def test_the_attributes_of_ones_own_law_are_copied_in_depth():
    class Count(stats.rv_discrete):
        def _pmf(self, k):
            return stats.poisson.pmf(k, self.means[0])

    (family := Count()).means = [1.0]
    problem = rk.Problem([family], lambda x: 3 - x[:, 0])
    before = rk.monte_carlo(problem, n=1000, rng=1).pf
    family.means[0] = 2.0
    assert rk.monte_carlo(problem, n=1000, rng=1).pf == before


@pytest.mark.parametrize(("centre", "width"), [(-300, 3), (-30, 1), (-9, 0.3), (300, 3)])
def test_a_far_mode_of_a_bare_density_is_kept_or_refused_in_either_tail(centre, width):
    class Batches(stats.rv_continuous):
        def _pdf(self, x):
            rare = np.exp(-(((x - centre) / width) ** 2) / 2) / width
            return ((1 - 1e-7) * np.exp(-x * x / 2) + 1e-7 * rare) / np.sqrt(2 * np.pi)

    try:
        (law,) = rk.Inputs([Batches()]).marginals
    except ValueError as error:
        law, reason = None, str(error)
    if law is None:
        assert "rises again" in reason
    else:
        assert law.cdf(-7) + law.sf(7) == pytest.approx(1e-7, rel=0.01)


def test_a_tail_that_is_too_long_to_sum_is_refused():
    with pytest.raises(ValueError, match="too long to sum"):
        _ = rk.Truncated(stats.zipf(2.9), 2).mean
    k = np.arange(2.0, 101)
    mean = rk.Truncated(stats.zipf(2.9), 2, 100).mean
    assert mean == pytest.approx(k @ k**-2.9 / sum(k**-2.9), rel=1e-4)  # by quadrature
