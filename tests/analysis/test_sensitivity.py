import functools
import json
import math

import numpy as np
import pytest
from helpers import assert_close, doubts_allowed, of_u, study
from scipy import integrate, optimize, special, stats

import relkit as rk
from relkit import dynamics as dyn

NAMES = ["X1", "X2", "X3", "X4"]
# Closed forms: the means, the standard deviations, then the two correlations.
FOUR_VARIABLES = {
    "four_variables": [
        *(-1.3327e-3, 1.3326e-3, -1.3327e-3, 3.3317e-4),
        *(1.5789e-3, 1.5788e-3, 1.5789e-3, 3.6932e-4),
    ],
    "four_variables_correlated": [
        *(-1.16068e-3, 1.16062e-3, -1.16068e-3, 2.9017e-4),
        *(1.02213e-3, 1.02198e-3, 1.73338e-3, 4.1455e-4),
        *(-1.46300e-2, -1.36889e-2),
    ],
}
ESTIMATORS = {
    "random": functools.partial(rk.monte_carlo, n=100_000),
    "lhs": functools.partial(rk.monte_carlo, n=100_000, design="lhs"),
    "sobol": functools.partial(rk.monte_carlo, n=100_000, design="sobol"),
    "subset": functools.partial(rk.subset_simulation, n=10_000),
}


def flat(tables, count=10):
    pairs = [tables.correlation["X1", "X2"], tables.correlation["X4", "X3"]]
    return np.array([*(tables.mean[n] for n in NAMES), *(tables.std[n] for n in NAMES), *pairs])[
        :count
    ]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", FOUR_VARIABLES)
def test_four_variables_by_both_routes(name, estimator, seed):
    result, truth = (
        ESTIMATORS[estimator](rk.benchmarks.get(name).problem, rng=seed),
        FOUR_VARIABLES[name],
    )
    direct, transformed = (rk.sensitivities(result, method=m) for m in ("direct", "transformed"))
    # The error of a design's standard error, which rests on 32 randomisations, is allowed for.
    assert_close(flat(direct, len(truth)), truth, 1.3 * flat(direct.std_error, len(truth)))
    assert flat(transformed) == pytest.approx(flat(direct), rel=1e-9)
    assert flat(transformed.std_error) == pytest.approx(flat(direct.std_error), rel=1e-9)


@pytest.mark.parametrize(
    ("estimator", "n"), [("random", 20_000), ("lhs", 20_000), ("sobol", 16_384), ("subset", 2000)]
)
def test_standard_errors_match_the_scatter(estimator, n, seed):
    problem = rk.benchmarks.get("four_variables_correlated").problem
    results = study(ESTIMATORS[estimator], problem, 200, n=n, rng=seed).results
    derivatives = [rk.sensitivities(result) for result in results]
    for tables in (derivatives, [d.beta for d in derivatives], [d.elasticity for d in derivatives]):
        scatter = np.std([flat(t) for t in tables], axis=0, ddof=1)
        stated = np.sqrt(np.mean([flat(t.std_error) ** 2 for t in tables], axis=0))
        assert_close(scatter / stated, 1, 400**-0.5, allowance=0.05)


def scipy_law(family, mean, std):
    if family is rk.LogNormal:
        sigma = math.sqrt(math.log1p((std / mean) ** 2))
        return stats.lognorm(sigma, scale=mean * math.exp(-(sigma**2) / 2))
    if family is rk.Gumbel:
        scale = std * math.sqrt(6) / math.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    if family is rk.Weibull:
        shape = optimize.brentq(
            lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - std / mean,
            0.5,
            50,
            xtol=1e-13,
        )
        return stats.weibull_min(shape, scale=mean / stats.weibull_min.mean(shape))
    if family is rk.Gamma:
        return stats.gamma((mean / std) ** 2, scale=std**2 / mean)
    return stats.logistic(mean, std * math.sqrt(3) / math.pi)


def gradient(function, point, step=1e-4):
    shifts = step * np.eye(len(point))
    return np.array([function(*(point + h)) - function(*(point - h)) for h in shifts]) / (2 * step)


@pytest.mark.parametrize("family", [rk.LogNormal, rk.Gumbel, rk.Weibull, rk.Gamma, "logistic"])
def test_non_normal_inputs_against_finite_differences(family, seed):
    marginal = scipy_law(family, 5, 1.5) if family == "logistic" else family(5, 1.5)
    problem = rk.Problem({"X": marginal}, lambda X: X, exceeds=8)
    result = rk.monte_carlo(problem, n=10**6, rng=seed)
    found, point = rk.sensitivities(result), np.array([5, 1.5])

    def pf(mean, std):
        return scipy_law(family, mean, std).sf(8)

    for tables, truth in (
        (found, gradient(pf, point)),
        (found.beta, gradient(lambda *p: -special.ndtri(pf(*p)), point)),
        (found.elasticity, gradient(pf, point) * point / pf(*point)),
    ):
        errors = tables.std_error.mean["X"], tables.std_error.std["X"]
        assert_close([tables.mean["X"], tables.std["X"]], truth, errors)
        assert np.all(errors < 0.02 * np.abs(truth))


@pytest.mark.parametrize("kind", ["correlation", "copula_correlation"])
def test_correlated_non_normal_inputs_against_finite_differences(kind, seed):
    nodes, weights = special.roots_hermitenorm(40)
    weights /= weights.sum()

    def pf(mean_r, mean_s, std_r, std_s, rho):
        r, s = scipy_law(rk.LogNormal, mean_r, std_r), scipy_law(rk.Gumbel, mean_s, std_s)
        loads = s.args[0] - s.args[1] * np.log(-special.log_ndtr(nodes)) - mean_s

        def pearson(c):
            z = c * nodes[:, None] + math.sqrt(1 - c * c) * nodes
            return (
                weights * loads @ (r.median() * np.exp(r.args[0] * z)) @ weights / (std_r * std_s)
            )

        c = optimize.brentq(lambda c: pearson(c) - rho, 0, 0.99) if kind == "correlation" else rho
        z = np.linspace(-5, 9, 2001)
        needed = np.log(s.isf(special.ndtr(-z)) / r.median()) / r.args[0]
        return integrate.trapezoid(
            stats.norm.pdf(z) * special.ndtr((needed - c * z) / math.sqrt(1 - c * c)), z
        )

    marginals = {"R": rk.LogNormal(10, 6), "c": 2.0, "S": rk.Gumbel(4, 1)}
    problem = rk.Problem(rk.Inputs(marginals, **{kind: {("R", "S"): 0.6}}), lambda R, S: R - S)
    found = rk.sensitivities(rk.monte_carlo(problem, n=3 * 10**6, rng=seed))
    values, errors = (
        [t.mean["R"], t.mean["S"], t.std["R"], t.std["S"], t.correlation["S", "R"]]
        for t in (found, found.std_error)
    )
    assert_close(values, gradient(pf, np.array([10, 4, 6, 1, 0.6])), errors)


def test_a_parameter_that_moves_the_support_is_unavailable_and_says_why(seed):
    inputs = {
        "uniform": rk.Uniform(0, 1),
        "cut": rk.Truncated(rk.Normal(0, 1), 0),
        "shifted": stats.expon(loc=1),
        "ending": stats.pearson3(-2),
        "count": stats.poisson(1),
        "constant": 1.0,
        "E": rk.Exponential(2.0),
    }
    found = rk.sensitivities(rk.monte_carlo(rk.Problem(inputs, lambda E: 8 - E), n=10**5, rng=seed))
    expected = {(kind, name) for name in inputs for kind in ("mean", "std")} - {("mean", "E")}
    assert set(found.unavailable) == expected
    assert all(math.isnan(getattr(found, kind)[name]) for kind, name in expected)
    assert "mean of uniform is unavailable: changing it would move the support" in str(found)
    assert_close(found.mean["E"], 2 * math.exp(-4), found.std_error.mean["E"])


def test_it_calls_no_model_and_ranks_unnamed_inputs_by_position(seed):
    calls = []
    problem = rk.Problem(rk.StandardNormal(40), lambda x: calls.append(1) or 3 - x[:, 7])
    result = rk.subset_simulation(problem, n=5000, rng=seed)
    before, found = len(calls), rk.sensitivities(result)
    assert [line.split()[:3] for line in str(found).splitlines()[2:4]] == [
        ["std", "of", "7"],
        ["mean", "of", "7"],
    ]
    assert (len(calls), len(found.mean), len(found.correlation)) == (before, 40, 780)
    with pytest.raises(KeyError):
        found.correlation[7, 7]


def test_derivative_with_respect_to_the_noise_intensity(seed):
    def problem(intensities):
        load = dyn.WhiteNoise(intensities, 1.0, 19)
        return rk.FirstExcursion(
            dyn.StateSpace(-1, [[0, 0]], [[0], [0]], np.eye(2)), load, 10.0, discrete=True
        )

    def pf(*intensities):
        return (
            1
            - np.prod(1 - 2 * stats.norm.sf(10 / np.sqrt(2 * np.pi * np.array(intensities)))) ** 20
        )

    found = rk.sensitivities(rk.excursion_sampling(problem([1.0, 0.8]), n=20_000, rng=seed))
    errors = list(found.std_error.intensity.values())
    assert_close(list(found.intensity.values()), gradient(pf, np.array([1.0, 0.8])), errors)
    assert "intensity of 1" in str(found)


def test_a_result_without_information_is_refused():
    with pytest.raises(ValueError, match="pf = 1"):
        rk.sensitivities(rk.monte_carlo(of_u(lambda u: u - 99), n=100))
    with pytest.raises(TypeError, match="result"):
        rk.sensitivities(0.1)
    lognormal = rk.monte_carlo(
        rk.Problem([rk.LogNormal(1, 1)], lambda x: x[:, 0] - 1), n=100, rng=0
    )
    with pytest.raises(ValueError, match="normal inputs"):
        rk.sensitivities(lognormal, method="transformed")


@pytest.mark.parametrize("side", [1, -1])
def test_form_derivatives_leave_out_the_overlap_of_design_points(side):
    def form(mean=0.0, std=1.0):
        inputs = {"x": rk.Normal(mean, std), "y": rk.Normal(0, 1)}
        problem = rk.Problem(inputs, lambda x, y: side * np.minimum(2 - x, 2.1 - 0.8 * x - 0.6 * y))
        with doubts_allowed():
            return rk.form(problem, n_starts=12)

    found = rk.sensitivities(form())
    assert found.mean["x"] == pytest.approx((form(0.01).pf - form(-0.01).pf) / 0.02, rel=0.01)
    assert found.std["x"] == pytest.approx((form(0, 1.01).pf - form(0, 0.99).pf) / 0.02, rel=0.01)


def test_the_table_as_plain_data():
    inputs = rk.Inputs({"R": rk.Normal(5, 1), "S": rk.Uniform(2, 4)}, correlation={("R", "S"): 0.2})
    found = rk.sensitivities(rk.monte_carlo(rk.Problem(inputs, lambda R, S: R - S), rng=0))
    records = json.loads(json.dumps(found.to_dict(), allow_nan=False))["derivatives"]
    assert records[0]["derivative"] == found.mean["R"]
    assert "support" in records[2]["unavailable"]
    assert records[-1]["of"] == ["R", "S"]


def test_a_skewed_score_has_a_true_error_bar_with_few_lines():
    """Rare low values of the minor input carry its derivative, and most runs have none."""

    def pf(std):
        low = rk.Gumbel(3, std)
        minor = stats.gumbel_r(low.loc, low.scale)
        return integrate.quad(lambda x: minor.pdf(x) * special.ndtr(x - 4.5), 2.9, 3.3)[0]

    problem = rk.Problem([rk.Gumbel(3, 0.01), rk.Normal(0, 1)], lambda x: 4.5 - x.sum(axis=1))
    truth, runs = (pf(0.011) - pf(0.009)) / 0.002, 300
    found = map(rk.sensitivities, study(rk.line_sampling, problem, runs, n=60, check=False).results)
    far = sum(abs(each.std[0] - truth) > 2.5 * each.std_error.std[0] for each in found)
    assert far <= stats.binom.isf(1e-5, runs, 2 * special.ndtr(-2.5))
