import itertools
import math

import numpy as np
import pytest
from helpers import of_u
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relkit as rk

INPUTS = {"R": rk.Normal(10, 1), "S": rk.Normal(5, 1), "c": 1.0, "k": 2.0}
INPUTS |= {f"unused{i}": rk.Gumbel(3, 1) for i in range(5)}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (lambda R, S: R - S, {}),
        (lambda R, S: 1e9 * (R - S), {}),
        (lambda R, S: 1e-9 * (R - S), {}),
        (lambda R, S: np.round(R - S, 3), {"step": 0.1}),
        (lambda R, S: np.log(R / S), {"start": {"S": 9}}),
        (lambda R, S: R / S - 1, {"gradient": lambda R, S: {"R": 1 / S, "S": -R / S**2}}),
        (lambda R, S: np.where(S < 8, (R - S) * np.exp(S - R + 4.5).clip(1), np.nan), {}),
    ],
)
def test_the_design_point_does_not_depend_on_how_the_model_is_written(model, options):
    calls = []
    problem = rk.Problem(INPUTS, lambda R, S: calls.append(len(R)) or model(R, S))
    result = rk.form(problem, **options)
    point, tolerance = result.design_point, 1e-3 if "step" in options else 1e-5
    assert (result.beta, result.n_evals) == (pytest.approx(3.535534, abs=tolerance), sum(calls))
    assert result.pf == pytest.approx(2.03476e-4, rel=5 * tolerance)
    assert list(point.importance.values()) == pytest.approx([0.5, 0.5] + [0] * 7, abs=2e-3)
    assert point.x[:4] == pytest.approx([7.5, 7.5, 1, 2], abs=2e-3)
    assert point.alpha[0] < 0 < point.alpha[1]


def test_an_approximation_has_no_error_bar():
    result = rk.form(of_u(lambda u: u - 1))
    assert (result.beta, result.pf) == pytest.approx((-1, 0.841345))
    assert math.isnan(result.cov)
    assert "no sampling error bar" in result.message
    assert "nan" not in str(result)
    with pytest.raises(ValueError, match="no sampling error bar"):
        result.ci()


@pytest.mark.parametrize("method", [rk.form, rk.sorm])
@pytest.mark.parametrize("model", [lambda u: 1 + u**2, lambda u: np.exp(-u), np.ones_like])
def test_without_a_design_point_there_is_no_pf(method, model):
    with pytest.warns(rk.ReliabilityWarning, match="No design point"):
        result = method(of_u(model, 2))
    assert (result.converged, math.isnan(result.pf), result.design_points) == (False, True, ())


@given(st.floats(-0.8, 0.8), st.floats(0.05, 0.5), st.floats(1.2, 4))
def test_correlated_lognormals_are_exact_with_their_derivatives(rho, cov, mean):
    def beta(mean, cov, rho):
        r, s = math.log1p(cov**2), math.log1p(0.04)
        return (math.log(mean) - r / 2 + s / 2) / math.sqrt(r + s - 2 * math.log1p(rho * cov * 0.2))

    inputs = rk.Inputs(
        [rk.LogNormal(mean, cov=cov), rk.LogNormal(1, 0.2)], correlation={(0, 1): rho}
    )
    result = rk.form(rk.Problem(inputs, lambda x: x[:, 0] - x[:, 1]))
    assert result.beta == pytest.approx(beta(mean, cov, rho), abs=1e-5)
    found, h = rk.sensitivities(result).beta, 1e-6
    expected = [
        beta(mean + h, cov * mean / (mean + h), rho),
        beta(mean, cov + h / mean, rho),
        beta(mean, cov, rho + h),
    ]
    slopes = (np.array(expected) - beta(mean, cov, rho)) / h
    assert [found.mean[0], found.std[0], found.correlation[0, 1]] == pytest.approx(
        slopes, rel=5e-3, abs=1e-3
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("exact_gradient", [False, True])
def test_sorm_on_a_paraboloid(sign, exact_gradient):
    def model(x):
        return sign * (4 + 0.15 * x[:, 0] ** 2 + 0.1 * x[:, 0] * x[:, 1] - x[:, 2])

    def gradient(x):
        return sign * np.column_stack([0.3 * x[:, 0] + 0.1 * x[:, 1], 0.1 * x[:, 0], -np.ones(1)])

    result = rk.sorm(
        rk.Problem(rk.StandardNormal(3), model), gradient=gradient if exact_gradient else None
    )
    kappa = np.linalg.eigvalsh([[0.3, 0.1], [0.1, 0]])
    assert result.design_point.curvatures == pytest.approx(kappa, abs=1e-5)
    nodes, weights = special.roots_hermitenorm(60)
    a, b = np.meshgrid(nodes, nodes)
    exact = weights @ stats.norm.sf(4 + 0.15 * a * a + 0.1 * a * b) @ weights / (2 * math.pi)
    breitung, hohenbichler, tvedt = (
        pf if sign > 0 else 1 - pf for pf in (result.pf_breitung, result.pf, result.pf_tvedt)
    )
    assert breitung == pytest.approx(stats.norm.sf(4) / np.sqrt(1 + 4 * kappa).prod(), rel=1e-4)
    assert abs(tvedt / exact - 1) < abs(breitung / exact - 1) < 0.05
    assert hohenbichler == pytest.approx(exact, rel=0.015)


def test_sorm_refuses_where_the_curvature_condition_fails():
    problem = rk.Problem(rk.StandardNormal(2), lambda x: 2 - 0.24 * x[:, 0] ** 2 - x[:, 1])
    with pytest.warns(rk.ReliabilityWarning, match="too strongly"):
        result = rk.sorm(problem)
    assert math.isnan(result.pf)
    assert result.pf_form == pytest.approx(stats.norm.sf(2))


def test_the_budget_is_kept():
    with pytest.warns(rk.ReliabilityWarning, match="max_evals"):
        result = rk.form(rk.benchmarks.get("product").problem, max_evals=10)
    assert result.n_evals <= 10
    assert math.isnan(result.pf)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": [1, 2]}, "start"),
        ({"start": {"T": 1}}, "'T'"),
        ({"step": 0}, "step"),
        ({"n_starts": 0}, "n_starts"),
        ({"gradient": lambda R: [1, 2]}, "9 derivatives"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        rk.form(rk.Problem(INPUTS, lambda R, S: R - S), **options)


def test_a_discrete_input_is_refused():
    with pytest.raises(ValueError, match="discrete"):
        rk.form(rk.Problem([stats.poisson(3)], lambda x: 9 - x[:, 0]))


@pytest.mark.parametrize("order", list(itertools.permutations("kRS")), ids="".join)
def test_derivatives_do_not_depend_on_where_a_constant_stands(order):
    def problem(std):
        given = {"k": 1.0, "R": rk.LogNormal(300, 30), "S": rk.Gumbel(120, std)}
        return rk.Problem({name: given[name] for name in order}, lambda R, S, k: R - k * S)

    difference = (rk.form(problem(18.01)).pf - rk.form(problem(17.99)).pf) / 0.02
    assert difference == pytest.approx(5.24e-6, rel=2e-3)
    assert rk.sensitivities(rk.form(problem(18))).std["S"] == pytest.approx(difference, rel=2e-3)
