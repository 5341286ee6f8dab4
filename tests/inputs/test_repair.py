import math

import numpy as np
import pytest
from helpers import assert_agrees, assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import relkit as rk
from relkit.inputs.joint import space_of
from relkit.inputs.points import standard_points

PLACES = np.linspace(0, 1000, 51)
FIELD = 0.45 + 0.55 * np.exp(-(((PLACES[:, None] - PLACES) / 100) ** 2))
# The field's mean, less an independent load.
SLOPE = np.append(np.full(51, 1 / 51), -1)
MATRIX = linalg.block_diag(FIELD, 1)
STD = math.sqrt(SLOPE @ MATRIX @ SLOPE)
BETA = 4 / STD
INPUTS = rk.Inputs([rk.Normal(10, 1)] * 51 + [rk.Normal(6, 1)], correlation=MATRIX)
PROBLEM = rk.Problem(INPUTS, lambda x: x @ SLOPE)
DESIGN_POINT = np.append(np.full(51, 10), 6) - BETA * MATRIX @ SLOPE / STD


@given(st.integers(2, 30), st.integers(1, 5), st.integers(0, 99))
def test_a_matrix_of_any_rank_is_reproduced(d, rank, seed):
    matrix = np.corrcoef(np.random.default_rng(seed).normal(size=(d, rank + 1)))
    loadings = rk.Inputs([rk.Normal(0, 1)] * d, correlation=matrix).to_physical(np.eye(d))
    assert np.abs(loadings.T @ loadings - matrix).max() < 1e-9


def test_a_regular_matrix_keeps_its_bits():
    matrix = FIELD + 1e-11 * (np.eye(51) - FIELD)
    space = space_of(rk.Inputs([rk.Normal(0, 1)] * 51, correlation=matrix))
    assert np.array_equal(space.factor, np.linalg.cholesky(matrix))
    assert not space.tied


def test_a_users_own_nugget_ties_nothing_in_a_saved_result(tmp_path):
    inputs = rk.Inputs([rk.Normal(0, 1)] * 51, correlation=FIELD + 1e-10 * (np.eye(51) - FIELD))
    rk.form(rk.Problem(inputs, lambda x: 3 - x[:, 0])).save(tmp_path / "own.relkit")
    found = rk.sensitivities(rk.load(tmp_path / "own.relkit"))
    assert found.beta.mean[0] == pytest.approx(-1, abs=1e-3)


def test_a_repair_leaves_other_groups_alone():
    order = np.random.default_rng(0).permutation(53)
    matrix = linalg.block_diag(FIELD, [[1, 0.3], [0.3, 1]])[np.ix_(order, order)]
    copula = rk.Inputs([rk.Normal(0, 1)] * 53, correlation=matrix).copula_correlation
    assert np.array_equal(copula[order > 50], matrix[order > 50])


@pytest.mark.parametrize("cov", [0.1, 0.5])
def test_a_lognormal_field_has_the_pearson_correlation_asked_for(cov):
    copula = rk.Inputs([rk.LogNormal(10, cov=cov)] * 51, correlation=FIELD).copula_correlation
    assert np.abs(np.expm1(copula * math.log1p(cov**2)) / cov**2 - FIELD).max() < 1e-3


def test_a_gumbel_field_has_the_pearson_correlation_asked_for(seed):
    x = rk.Inputs([rk.Gumbel(10, 2)] * 51, correlation=FIELD).sample(200_000, rng=seed)
    found = [np.corrcoef(part.T)[25, [26, 30, 50]] for part in np.split(x, 100)]
    assert_close(np.mean(found, axis=0), FIELD[25, [26, 30, 50]], stats.sem(found), 1e-3)


def test_a_repair_that_changes_too_much_is_refused():
    with pytest.raises(ValueError, match=r"not positive semi-definite.*0\.001 is allowed"):
        rk.Inputs([rk.Normal(0, 1)] * 51, correlation=FIELD.round(2))
    # The copula's correlations would change by less than 0.001, but Pearson's by more.
    with pytest.raises(ValueError, match=r"these marginals need.*0\.001 is allowed"):
        rk.Inputs([rk.LogNormal(10, 10)] * 51, correlation=FIELD)


@pytest.mark.parametrize(
    "estimator", [rk.monte_carlo, rk.estimate, rk.importance_sampling, rk.subset_simulation]
)
def test_estimators_give_the_closed_form(estimator, seed):
    assert_agrees(estimator(PROBLEM, rng=seed), stats.norm.sf(BETA))


@pytest.mark.parametrize("start", [None, {25: 8.0}, DESIGN_POINT.round(2)])
def test_form_gives_the_closed_form_from_any_start(start):
    point = rk.form(PROBLEM, start=start).design_point
    assert point.beta == pytest.approx(BETA)
    assert point.x == pytest.approx(DESIGN_POINT, abs=1e-4)


def test_a_rounded_centre_serves(seed):
    result = rk.importance_sampling(PROBLEM, centers=DESIGN_POINT.round(2), n=4000, rng=seed)
    assert_agrees(result, stats.norm.sf(BETA))
    assert result.cov < 0.06


def test_inputs_left_out_of_a_point_take_their_conditional_means():
    space = space_of(INPUTS)
    x = space.physical(standard_points(space, "start", [{25: 8.0}, {51: 7.0}, {}]))
    assert x[0] == pytest.approx(np.append(10 - 2 * FIELD[25], 6), abs=1e-3)
    assert x[1:] == pytest.approx(np.array([[10] * 51 + [7], [10] * 51 + [6]]))


def test_an_impossible_point_is_refused():
    with pytest.raises(ValueError, match=r"start is not a point.*singular"):
        rk.form(PROBLEM, start=DESIGN_POINT + np.eye(52)[25])


def test_importance_withstands_a_noisy_gradient():
    rounded = rk.Problem(INPUTS, lambda x: (x @ SLOPE).round(5))
    found = list(rk.form(rounded, step=0.05).importance.values())
    assert found == pytest.approx(SLOPE**2 / (SLOPE @ SLOPE), abs=1e-3)


@given(st.floats(-0.9, 0.9))
def test_importance_of_regular_inputs_is_the_squared_slope(rho):
    inputs = rk.Inputs([rk.Normal(0, 1)] * 2, correlation={(0, 1): rho})
    found = rk.form(rk.Problem(inputs, lambda x: 9 - x @ [3, 4])).importance
    assert found == pytest.approx({0: 0.36, 1: 0.64}, abs=1e-5)


def test_points_map_both_ways_but_have_no_density():
    inputs = rk.Inputs([rk.Gumbel(10, 2)] * 51, correlation=FIELD)
    u = np.random.default_rng(0).normal(size=(20, 51))
    assert inputs.to_standard(inputs.to_physical(u)) == pytest.approx(u, abs=1e-6)
    with pytest.raises(ValueError, match=r"no joint density: input 0.*singular"):
        inputs.logpdf(inputs.to_physical(u))


@pytest.mark.parametrize("method", ["direct", "transformed", "form"])
def test_only_inputs_that_are_not_tied_have_sensitivities(method, seed, tmp_path):
    sampled = method != "form"
    result = rk.importance_sampling(PROBLEM, rng=seed) if sampled else rk.form(PROBLEM)
    result.save(tmp_path / "field.relkit")
    loaded = rk.load(tmp_path / "field.relkit")
    assert np.array_equal(loaded.failure_samples.x, result.failure_samples.x)
    for each in (result, loaded):
        found = rk.sensitivities(each, method=method if sampled else "direct")
        error = found.std_error.mean[51] if sampled else 0
        assert_close(found.mean[51], stats.norm.pdf(BETA) / STD, error, allowance=1e-4)
        assert np.isnan([found.mean[3], found.std[3], found.correlation[3, 51]]).all()
        assert "singular" in found.unavailable["mean", 3]


@pytest.mark.parametrize("family", [rk.Normal, rk.LogNormal])
def test_only_inputs_that_are_not_tied_can_be_designed(family, seed):
    inputs = rk.Inputs([*INPUTS.marginals[:51], family(6, 1)], correlation=MATRIX)
    problem = rk.Problem(inputs, PROBLEM.model)
    f = rk.failure_probability_function(problem, {(51, "mean"): (5.5, 6.5)}, rng=seed)
    u = np.linspace(-9, 9, 2001)
    load = rk.Inputs([family(6.3, 1)]).to_physical(u[:, None])[:, 0]
    truth = stats.norm.cdf(load, 10, math.sqrt(FIELD.mean())) @ stats.norm.pdf(u) * (u[1] - u[0])
    assert_close(f(6.3), truth, truth * f.cov(6.3))


@pytest.mark.parametrize("method", ["ss-is-pra", "pra", "augmented-subset", "double-loop"])
def test_a_tied_input_cannot_be_designed(method):
    with pytest.raises(ValueError, match=r"share no samples: input 3.*singular"):
        rk.failure_probability_function(PROBLEM, {(3, "mean"): (9, 11)}, method=method, n=2000)
