import numpy as np
import pandas as pd
import pytest
from helpers import assert_agrees, assert_close, doubts_allowed
from matplotlib.figure import Figure
from scipy import integrate, stats

import relkit as rk

DATA = np.array([0.412, 0.288, 0.531, 0.405, 0.357, 0.62, 0.47, 0.33])
SCIPY = {
    rk.Normal: (stats.norm, {}),
    rk.LogNormal: (stats.lognorm, {"floc": 0}),
    rk.Gumbel: (stats.gumbel_r, {}),
    rk.Frechet: (stats.invweibull, {"floc": 0}),
    rk.Weibull: (stats.weibull_min, {"floc": 0}),
    rk.Gamma: (stats.gamma, {"floc": 0}),
    rk.Exponential: (stats.expon, {"floc": 0}),
    rk.Beta: (stats.beta, {"floc": 0, "fscale": 1}),
}


@pytest.mark.parametrize("family", SCIPY)
@pytest.mark.parametrize(("left", "right"), [([], []), ([0.3], [0.5, 0.6])])
def test_the_likeliest_parameters_are_scipys(family, left, right):
    theirs, fixed = SCIPY[family]
    theirs = theirs(*theirs.fit(stats.CensoredData(DATA, left=left, right=right), **fixed))
    with doubts_allowed():
        ours = rk.fit(family, DATA, left_censored=left, right_censored=right)
    assert ours.quantile([0.01, 0.99]) == pytest.approx(theirs.ppf([0.01, 0.99]), rel=2e-3)
    likelihood = theirs.logpdf(DATA).sum() + theirs.logcdf(left).sum() + theirs.logsf(right).sum()
    assert ours.log_likelihood == pytest.approx(likelihood, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_and_a_shift_do_not_matter(unit):
    moved = rk.fit(rk.Weibull, pd.Series(unit * (5 + DATA)), shift=5 * unit, predictive=True)
    plain = rk.fit(rk.Weibull, DATA, predictive=True)
    assert moved.quantile(0.001) / unit == pytest.approx(5 + plain.quantile(0.001))


@pytest.mark.parametrize("n", [2, 3, 8])
def test_a_predictive_normal_is_students_law(n):
    ours = rk.fit(rk.Normal, x := DATA[:n], predictive=True)
    student = stats.t(n - 1, x.mean(), x.std(ddof=1) * np.sqrt(1 + 1 / n))
    points = student.ppf([1e-15, 1e-6, 0.05, 0.7])
    assert ours.cdf(points) == pytest.approx(student.cdf(points), rel=1e-5, abs=0)
    assert ours.pdf(points) == pytest.approx(student.pdf(points), rel=1e-4, abs=0)


def test_a_censored_predictive_gumbel_agrees_with_plain_quadrature():
    loc, scale = np.linspace(-1, 2, 601)[:, None], np.geomspace(0.01, 3, 300)
    law = stats.gumbel_r(loc, scale)
    with np.errstate(over="ignore"):
        weights = np.exp(sum(map(law.logpdf, DATA))) * law.sf(0.7) * law.cdf(0.3)
    truth = integrate.trapezoid(weights * law.sf(1.5)).sum() / integrate.trapezoid(weights).sum()
    ours = rk.fit(rk.Gumbel, DATA, left_censored=[0.3], right_censored=[0.7], predictive=True)
    assert ours.sf(1.5) == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize(
    "true", [rk.Gumbel(10, 2), rk.LogNormal(10, 4), rk.Exponential(3)], ids=str
)
def test_predictive_quantiles_are_passed_as_often_as_they_say(true, seed):
    samples, levels = rk.Inputs([true] * 5).sample(100, rng=seed), np.array([0.1, 0.5, 0.9])
    with doubts_allowed():
        fits = [rk.fit(type(true), x, predictive=True) for x in samples]
    shares = np.array([true.cdf(each.quantile(levels)) for each in fits])
    assert_close(shares.mean(axis=0), levels, shares.std(axis=0) / 10, allowance=0.02)


def test_a_fit_is_an_input_whose_results_are_saved(seed, tmp_path):
    strength = rk.fit(rk.LogNormal, DATA, predictive=True)
    result = rk.estimate(rk.Problem({"R": strength}, lambda R: R - 0.05), rng=seed)
    assert_agrees(result, strength.cdf(0.05))
    result.save(tmp_path / "r")
    assert np.array_equal(rk.load(tmp_path / "r").failure_samples.x, result.failure_samples.x)


def test_the_measure_of_fit_and_its_warning():
    standard = (DATA - DATA.mean()) / DATA.std()
    known = {"known_params": {"loc": 0, "scale": 1}, "n_mc_samples": 1}
    theirs = stats.goodness_of_fit(stats.norm, standard, **known).statistic
    assert rk.fit(rk.Normal, DATA).anderson_darling == pytest.approx(theirs, rel=1e-5)
    two_plants = np.append(np.linspace(9, 11, 60), np.linspace(19, 21, 60))
    for censored in ([], [25]):
        with pytest.warns(rk.ReliabilityWarning, match="poorly"):
            rk.fit(rk.Normal, two_plants, right_censored=censored)


def test_the_plot_puts_the_data_halfway_up_kaplan_and_meiers_steps():
    fitted = rk.fit(rk.Weibull, DATA, right_censored=[0.3, 0.45, 0.7], predictive=True)
    x, z = rk.plot.probability(fitted, ax=Figure().subplots()).lines[0].get_data()
    steps = stats.ecdf(stats.CensoredData(DATA, right=[0.3, 0.45, 0.7])).cdf.evaluate
    assert stats.norm.cdf(z) == pytest.approx((steps(x) + steps(x - 1e-9)) / 2)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([1, None, 2, np.nan], r"2 empty \(None at 1, nan at 3\)"),
        (pd.Series([1, 2, pd.NA], index=list("abc"), dtype="Float64"), "1 empty .* at 'c'"),
        (np.ma.masked_equal([1, 2, -999], -999), "1 empty"),
        (["1,5", 2, 3], r"1 text \('1,5' at 0\)"),
        ([1, 2, 0], "1 outside the support"),
        ([1, 2, np.inf], "1 outside the support"),
        ([2, 2, 2], "constant"),
        ([2], "needs 2"),
        (np.ones((3, 2)), "one column"),
        ("tests.csv", "must be a list"),
    ],
)
def test_bad_data_are_named(data, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rk.fit(rk.LogNormal, data)


def test_what_cannot_be_fitted_is_named():
    for family, options, words in (
        (stats.norm, {}, "their own fit"),
        (rk.Gamma, {"predictive": True}, "no predictive Gamma"),
        (rk.Normal, {"shift": 1}, "'shift'"),
    ):
        with pytest.raises((TypeError, ValueError), match=words):
            rk.fit(family, DATA, **options)


def test_slips_are_warned_of_and_rounding_is_not():
    with pytest.warns(rk.ReliabilityWarning, match="column of flags"):
        rk.fit(rk.Normal, 100 * DATA, right_censored=[0, 1] * 4)
    with pytest.warns(rk.ReliabilityWarning, match="outliers"):
        rk.fit(rk.Normal, [412, 388, 431, 405, 397, 420, 0])
    rounded = stats.norm(30, 2).ppf(np.linspace(0.001, 0.999, 900)).round()
    assert rk.fit(rk.Normal, rounded).anderson_darling > 3


def test_a_predictive_law_has_the_moments_that_its_tails_allow():
    lomax = stats.lomax(8, scale=DATA.sum())
    life = rk.fit(rk.Exponential, DATA, predictive=True)
    assert (life.mean, life.std) == pytest.approx((lomax.mean(), lomax.std()))
    heavy = rk.fit(rk.LogNormal, DATA, predictive=True)
    assert not np.isfinite([heavy.max_of(50).mean, rk.Truncated(heavy, low=0.1).mean]).any()
    assert 0.3 < rk.Truncated(heavy, high=1).mean < 0.5


def test_a_loaded_predictive_law_gains_no_moments(tmp_path):
    law = rk.fit(rk.LogNormal, [400, 395, 420, 431, 409, 402], predictive=True).max_of(50)
    result = rk.monte_carlo(rk.Problem([law], lambda x: 460 - x[:, 0]), n=1000, rng=1)
    result.save(path := tmp_path / "predictive.relkit")
    assert law.mean == rk.sensitivities(rk.load(path)).to_frame()["value"][0] == np.inf
