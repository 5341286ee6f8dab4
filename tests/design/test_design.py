import functools
import math

import numpy as np
import pytest
from helpers import assert_close, doubts_allowed
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relkit as rk
from relkit._logsums import Terms, log_sums
from relkit.design.box import Box
from relkit.design.ratios import Ratios
from relkit.inputs.joint import space_of

# A stand-in for the first example of the SS-IS-PRA paper, with values by quadrature.
PRODUCT = rk.Problem(dict.fromkeys(["X1", "X2"], rk.Normal(9, 1)), lambda X1, X2: X1 * X2 - 50)
MEANS = {("X1", "mean"): (8.5, 10.5), ("X2", "mean"): (8.5, 10.5)}
POINTS = [(8.5, 8.5), (9.5, 9.5), (8.5, 10.5), (10.5, 10.5)]
EXACT = [2.46519e-2, 3.68781e-4, 6.03450e-4, 8.62989e-7]
METHODS = {"ss-is-pra": 2000, "pra": 100_000, "augmented-subset": 3000, "double-loop": 1000}


def function(problem, parameters, **options):
    return rk.failure_probability_function(problem, parameters, **options)


def assert_function(f, points, truth):
    low, high = f.ci(points, level=1 - 1e-6)
    assert np.all((low <= truth) & (truth <= high))
    assert np.all(f.cov(points) < 0.2)


@pytest.mark.parametrize("method", list(METHODS)[:3])
def test_unbiased_with_a_true_cov(method, seed):
    runs = [
        function(PRODUCT, MEANS, method=method, n=METHODS[method], rng=[seed, i]) for i in range(40)
    ]
    with doubts_allowed():
        values = np.array([f(POINTS) for f in runs])
    assert_close(values.mean(axis=0), EXACT, stats.sem(values), allowance=0.01)
    stated = np.sqrt(
        np.mean([(v * f.cov(POINTS)) ** 2 for v, f in zip(values, runs, strict=True)], 0)
    )
    assert_close(values.std(axis=0, ddof=1) / stated, 1, 80**-0.5)


def test_double_loop_is_right_on_and_between_its_grid_points(seed):
    problem = rk.Problem({"R": rk.Normal(9, 1)}, lambda R: R - 6)
    estimator = functools.partial(rk.monte_carlo, design="random")
    f = function(
        problem,
        {("R", "mean"): (7, 9)},
        method="double-loop",
        estimator=estimator,
        n=10**5,
        rng=seed,
    )
    means = np.array([7, 7.06, 8.31, 9])
    assert_function(f, means[:, None], special.ndtr(6 - means))
    assert f.n_evals == 17 * 10**5
    assert f.cov([7]) == pytest.approx(math.sqrt((1 / f([7]) - 1) / 10**5))


@pytest.mark.parametrize(
    ("marginal", "law"),
    [
        (rk.Normal(10, 1), stats.norm),
        (
            rk.LogNormal(10, 1),
            lambda m, s: stats.lognorm((x := rk.LogNormal(m, s)).sigma, 0, math.exp(x.mu)),
        ),
        (rk.Gumbel(10, 1), lambda m, s: stats.gumbel_r((x := rk.Gumbel(m, s)).loc, x.scale)),
        (rk.Gamma(10, 1), lambda m, s: stats.gamma((m / s) ** 2, 0, s * s / m)),
        (stats.logistic(10, 0.5), lambda m, s: stats.logistic(m, s * 3**0.5 / math.pi)),
    ],
    ids=["normal", "lognormal", "gumbel", "gamma", "logistic"],
)
def test_mean_and_std_of_any_marginal_with_gradient_and_extremes(marginal, law, seed):
    problem = rk.Problem({"c": 1, "X": marginal}, lambda X: X, exceeds=15)
    f = function(problem, {("X", "std"): (0.9, 1.3), ("X", "mean"): (9.5, 10.5)}, rng=seed)
    points = np.array([(0.9, 9.5), (1.1, 10.2), (1.3, 10.5)])
    assert_function(f, points, np.array([law(mean, std).sf(15) for std, mean in points]))
    steps = 1e-5 * np.eye(2)
    assert f.gradient(points[1]) == pytest.approx(
        (f(points[1] + steps) - f(points[1] - steps)) / 2e-5, rel=1e-5
    )
    extremes = f.extremes()
    assert np.allclose([extremes.min_theta, extremes.max_theta], points[[0, 2]])
    assert (extremes.min_pf, extremes.max_cov) == pytest.approx((f(points[0]), f.cov(points[2])))


@pytest.mark.parametrize("k", [2, 8])
def test_seventeen_inputs(k, seed):
    problem = rk.Problem([rk.Normal(1, 0.2)] * 17, lambda x: x.sum(axis=1), exceeds=20.5)
    f = function(problem, {(j, "mean"): (0.9, 1.1) for j in range(k)}, rng=seed)
    points = np.vstack([np.full(k, 0.9), np.full(k, 1.1), np.linspace(0.9, 1.1, k)])
    assert_function(f, points, stats.norm.sf(20.5, 17 - k + points.sum(axis=1), 0.2 * 17**0.5))


def test_two_failure_regions(seed):
    problem = rk.Problem(rk.StandardNormal(2), lambda x: 4.5 - np.abs(x[:, 0]))
    f, means = function(problem, {(0, "mean"): (-0.1, 0.6)}, rng=seed), np.linspace(-0.1, 0.6, 5)
    assert_function(f, means[:, None], special.ndtr(means - 4.5) + special.ndtr(-means - 4.5))


@pytest.mark.parametrize("d", [2, 10])
def test_a_mode_that_the_weakest_design_hides_is_found(d, seed):
    problem = rk.Problem(rk.StandardNormal(d), lambda x: np.minimum(4 - x[:, 0], 40 - 10 * x[:, 1]))
    means = np.linspace(-2, 0, 3)
    for run in range(8):
        f = function(problem, {(0, "mean"): (-2, 0)}, rng=seed + run)
        assert_function(f, means[:, None], special.ndtr(means - 4) + special.ndtr(-4))


@pytest.mark.parametrize("d", [2, 60])
def test_augmented_subset_simulation_says_when_it_has_lost_a_mode(d, seed):
    def run(model):
        problem = rk.Problem(rk.StandardNormal(d), model)
        return function(problem, {(0, "mean"): (-1, 1.5)}, method="augmented-subset", rng=seed)

    with pytest.warns(rk.ReliabilityWarning, match="samples do not cover"):
        assert not run(lambda x: np.minimum(4.5 - x[:, 0], 1e4 * (5 - x[:, 1]))).converged
    assert run(lambda x: 4.5 - x.sum(axis=1) / d**0.5).converged


@pytest.mark.parametrize("method", ["ss-is-pra", "augmented-subset"])
def test_a_budget_with_no_room_for_scouts_is_reported(method):
    problem = rk.Problem(rk.StandardNormal(2), lambda x: 2.6 - x[:, 0])
    with pytest.warns(rk.ReliabilityWarning, match="no room to check"):
        function(problem, {(0, "mean"): (0, 0.1)}, method=method, n=500, max_evals=1700, rng=0)


def test_pf_stays_a_probability_where_failure_is_certain(seed):
    problem = rk.Problem(rk.StandardNormal(1), lambda x: 5 - x[:, 0])
    f = function(problem, {(0, "mean"): (0, 10)}, rng=seed)
    means = np.linspace(8, 10, 50)[:, None]
    assert np.all(f(means) <= 1)
    assert np.all(f.beta(means) < 0)


@pytest.mark.parametrize("method", ["ss-is-pra", "double-loop"])
def test_a_noisy_gradient_has_a_true_error_bar_and_a_warning(method, seed):
    problem = rk.Problem({"R": rk.Normal(7, 0.01), "S": rk.Normal(0, 2)}, lambda R, S: R - S)
    options = {"estimator": rk.subset_importance_sampling} if method == "double-loop" else {}
    f = function(problem, {("R", "mean"): (6.9, 7.1)}, method=method, n=1000, rng=seed, **options)
    with doubts_allowed():
        assert_close(f.gradient([7]), -stats.norm.pdf(7, 0, 2), f.gradient_std_error([7]))
    with pytest.warns(rk.ReliabilityWarning) as caught:
        f.gradient(np.linspace(6.9, 7.1, 17)[:, None])
    assert any("mostly noise" in str(each.message) for each in caught)


def test_correlated_lognormals(seed):
    inputs = rk.Inputs([rk.LogNormal(10, 2), rk.LogNormal(3, 1)], correlation={(0, 1): 0.4})
    f = function(rk.Problem(inputs, lambda x: x[:, 0] - x[:, 1]), {(0, "mean"): (8, 12)}, rng=seed)
    means = np.array([8, 9.7, 12])
    r, s, both = np.log1p((2 / means) ** 2), math.log1p(1 / 9), np.log1p(0.4 * 2 / means / 3)
    beta = (np.log(means / 3) - r / 2 + s / 2) / np.sqrt(r + s - 2 * both)
    assert_function(f, means[:, None], special.ndtr(-beta))


def test_the_kernels_factors_equal_the_ratio_of_the_densities():
    marginals = [
        f(10, 2) for f in (rk.Normal, rk.LogNormal, rk.Gumbel, rk.Weibull, rk.Gamma, rk.Gamma)
    ]
    pairs = {(0, 1): 0.5, (0, 5): -0.3}
    inputs = rk.Inputs([*marginals, rk.Exponential(10)], copula_correlation=pairs)
    ranges = {(j, "mean"): (9, 11) for j in (0, 1, 2, 3, 4, 6)} | {
        (j, "std"): (1.5, 2.5) for j in range(4)
    }
    box, u = Box(space_of(inputs), ranges), np.random.default_rng(0).normal(size=(50, 7))
    ratios, x, designs = Ratios(box, u, 2), box.reference.physical(u), box.anchors[::300]
    logs = np.array([box.space_at(t).logpdf(x) for t in designs]) - box.reference.logpdf(x)
    assert ratios.separable
    for separable in (True, False):
        ratios.separable = separable
        totals = ratios.over_samples(designs, np.zeros(50), None).log_total
        assert totals == pytest.approx(special.logsumexp(logs, axis=1))
        assert ratios.over_designs(designs, np.zeros(7)) == pytest.approx(
            special.logsumexp(logs, axis=0)
        )


@given(st.integers(1, 70), st.integers(0, 4), st.sampled_from([0.1, 3.0, 300.0]))
def test_log_sums_equal_scipys(m, q, scale):
    rng = np.random.default_rng(m)
    rows, columns = (
        Terms(rng.normal(size=n) * scale, rng.normal(size=(n, q)) * scale) for n in (5, m)
    )
    families = np.sort(rng.integers(5, size=m))
    logs = rows.offset[:, None] + columns.offset + rows.linear @ columns.linear.T
    sums, shares = log_sums(rows, columns, 2, families), special.softmax(logs, axis=1)
    assert sums.log_total == pytest.approx(special.logsumexp(logs, axis=1))
    assert sums.squares == pytest.approx(np.square(shares).sum(axis=1))
    by_family = shares @ (families[:, None] == np.arange(5))
    assert sums.family_squares == pytest.approx(np.square(by_family).sum(axis=1))


@pytest.mark.parametrize("method", list(METHODS)[:3])
def test_a_target_cov_holds_at_the_worst_point(method, seed):
    box = dict.fromkeys(MEANS, (8.0, 9.0))
    f = function(PRODUCT, box, method=method, n=1000, target_cov=0.06, rng=seed)
    assert f.converged
    assert (
        0.04 < f.cov(np.stack(np.meshgrid(*[np.linspace(8, 9, 21)] * 2), axis=-1)).max() <= 0.0601
    )


@pytest.mark.parametrize("method", list(METHODS)[:3])
def test_the_budget_is_kept_and_reported(method):
    with pytest.warns(rk.ReliabilityWarning, match="max_evals"):
        f = function(PRODUCT, MEANS, method=method, n=1000, target_cov=0.001, max_evals=9000, rng=0)
    assert f.n_evals <= 9000
    assert "NOT CONVERGED" in str(f)


def test_shapes_the_box_and_thin_samples():
    calls = []
    problem = rk.Problem(PRODUCT.inputs, lambda X1, X2: calls.append(len(X1)) or X1 * X2 - 50)
    with doubts_allowed():
        f = function(problem, MEANS, method="pra", n=3000, rng=0)
    with pytest.warns(rk.ReliabilityWarning, match="effective sample size"):
        assert f(np.full((3, 4, 2), 10.5)).shape == (3, 4)
    with pytest.raises(ValueError, match=r"outside the box: \('X2', 'mean'\) = 11"):
        f([9, 11])
    with pytest.raises(ValueError, match="shape"):
        f([9, 9, 9])
    assert f.n_evals == sum(calls) == 3000


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({("U", "mean"): (0, 1)}, "support"),
        ({("c", "mean"): (0, 1)}, "constant"),
        ({("L", "skewness"): (0, 1)}, "'mean' or 'std'"),
        ({("Z", "mean"): (0, 1)}, "not an input"),
        ({("L", "mean"): (2, 1)}, "low < high"),
        ({("L", "std"): (0, 1)}, "positive"),
        ({("L", "mean"): (-1, 3)}, "positive"),
        ({("G", "mean"): (0, 50)}, "too wide"),
        ({}, "entries"),
    ],
)
def test_other_parameters_are_refused_with_the_reason(parameters, words):
    inputs = {"U": rk.Uniform(0, 1), "c": 1, "L": rk.LogNormal(1, 1), "G": rk.Gumbel(1, 1)}
    with pytest.raises(ValueError, match=words):
        function(rk.Problem(inputs, lambda L: L), parameters)


def test_the_optimum_matches_a_closed_form(seed):
    # Minimise a**2 + 2 b**2 with (a + b - 10) / sqrt(2) >= 4: then a = 2 b.
    problem = rk.Problem(dict.fromkeys("ab", rk.Normal(8, 1)), lambda a, b: a + b - 10)
    f = function(problem, {("a", "mean"): (9, 11.5), ("b", "mean"): (4, 6.5)}, n=30_000, rng=seed)
    total, max_pf = 10 + 4 * math.sqrt(2), special.ndtr(-4)
    best = rk.optimize_design(
        f, lambda t: t[0] ** 2 + 2 * t[1] ** 2, max_pf=max_pf, verify=rk.subset_simulation
    )
    assert max_pf * (1 - 1e-5) < best.pf <= max_pf
    # An error of c in log pf moves the constraint by c sqrt(2) / 4.2.
    assert_close(best.theta.sum(), total, best.cov * math.sqrt(2) / 4.2)
    assert best.theta[0] / best.theta[1] == pytest.approx(2, rel=0.03)
    assert best.cost == pytest.approx(2 / 3 * best.theta.sum() ** 2, rel=1e-3)
    low, high = best.verification.ci(1 - 1e-5)
    assert low < max_pf < high
    assert "mean of b" in str(best)
    assert rk.optimize_design(f, sum, max_pf=0.5).theta.tolist() == [9, 4]
    other = rk.Problem(rk.StandardNormal(1), lambda x: x[:, 0])
    with pytest.warns(rk.ReliabilityWarning, match="contradicts"):
        refuted = rk.optimize_design(
            f, sum, max_pf=max_pf, verify=lambda _, rng: rk.monte_carlo(other)
        )
    assert not refuted.converged
    with pytest.raises(ValueError, match="infeasible"):
        rk.optimize_design(f, sum, max_pf=1e-12)
    with pytest.raises(ValueError, match="cost"):
        rk.optimize_design(f, lambda theta: math.nan, max_pf=1e-3)


def test_many_small_modes_that_matter_for_only_some_designs(seed):
    def margins(x):
        return np.column_stack([x[:, 0] - x[:, 1], 1e3 * (5.3 - x[:, 2:])])

    inputs = [rk.Normal(11, 1), rk.Normal(5, 1)] + [rk.Normal(0, 1)] * 40
    f = function(rk.Problem(inputs, margins, system="series"), {(0, "mean"): (8, 14)}, rng=seed)
    exact = 40 * stats.norm.sf(5.3)
    assert_close(f([14]), exact, f.cov([14]) * exact)
