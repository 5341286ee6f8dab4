"""Importance factors, a typical failure point, and the curve of `estimate`."""

import numpy as np
import pytest
from cases import SYSTEMS
from helpers import ALPHA, doubts_allowed
from scipy import stats

import relkit as rk

sf = stats.norm.sf


@pytest.mark.parametrize("method", [rk.estimate, rk.subset_simulation, rk.line_sampling])
@pytest.mark.parametrize("idle", [0, 200])
def test_for_a_plane_the_importance_is_forms(method, idle, seed):
    marginals = {"k": 2.0, "R": rk.LogNormal(300, 30), "S": rk.LogNormal(80, 16)}
    marginals |= {f"idle {i}": rk.Normal(0, 1) for i in range(idle)}
    inputs = rk.Inputs(marginals, correlation={("R", "S"): 0.4})
    problem = rk.Problem(inputs, lambda k, R, S: R - k * S)
    with doubts_allowed():
        result = method(problem, rng=seed)
    assert result.importance == pytest.approx(rk.form(problem).importance, abs=0.12)
    assert sum(result.importance.values()) == pytest.approx(1)
    k, R, S, *_ = result.failure_point
    assert -60 < R - k * S <= 0.01


def test_an_input_that_fails_on_either_side_counts(seed):
    problem = rk.Problem(rk.StandardNormal(3), lambda x: 4 - np.abs(x[:, 1]))
    result = rk.estimate(problem, rng=seed)
    assert result.importance[1] > 0.95
    assert 4 <= abs(result.failure_point[1]) < 5


def test_like_members_share_their_importance(seed):
    problem = SYSTEMS["20 members"][0]
    found, expected = rk.estimate(problem, rng=seed).importance, rk.form(problem).importance
    assert found == pytest.approx(expected, abs=0.06)


def test_the_failure_point_lies_in_the_likeliest_region(seed):
    problem = rk.Problem(
        rk.StandardNormal(20), lambda x: [4.3, 3.8, 4.3] - x[:, :3], system="series"
    )
    assert rk.estimate(problem, rng=seed).failure_point[1] >= 3.8


def test_without_failures_there_is_none():
    with doubts_allowed():
        result = rk.monte_carlo(rk.Problem([rk.Normal(9, 1)], lambda x: x[:, 0]), n=10, rng=0)
    with pytest.raises(ValueError, match="no failure samples"):
        result.importance  # noqa: B018


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("gentle", [1.0, 0.01])
def test_the_curve_of_estimate_holds_where_another_mode_takes_over(gentle, sign, seed):
    def model(x):
        return sign * np.minimum(4.5 - x[:, 0], gentle * (7 - x[:, 1]))

    problem = rk.Problem(rk.StandardNormal(2), model, exceeds=None if sign > 0 else 0)
    result = rk.estimate(problem, rng=seed)
    curve = result.curve(level=1 - ALPHA)
    t = sign * curve.threshold
    exact = -np.expm1(stats.norm.logcdf(4.5 - t) + stats.norm.logcdf(7 - t / gentle))
    assert np.all((curve.low <= exact) & (exact <= curve.high))
    assert curve.pf.min() < result.pf / 5
    assert curve.pf.max() > 0.5
    assert np.all(sign * np.diff(curve.pf) >= -1e-12 * curve.pf[1:])
    assert result.curve([0.0]).pf[0] == result.pf
    far = result.curve([-sign * 3.0])
    assert (far.pf[0], far.high[0] > sf(7.5)) == (0, True)


def test_pooled_runs_give_a_curve(seed):
    benchmark = rk.benchmarks.get("running_sum_105")
    result = rk.estimate(benchmark.problem, target_cov=0.2, rng=seed)
    curve = result.curve([0.8 * benchmark.problem.exceeds], level=1 - ALPHA)
    plain = rk.monte_carlo(benchmark.problem, n=20_000, rng=seed).curve(
        curve.threshold, level=1 - ALPHA
    )
    assert max(curve.low[0], plain.low[0]) < min(curve.high[0], plain.high[0])


def test_a_smooth_field_does_not_turn_noise_into_importance(seed):
    places = np.linspace(0, 1, 40)
    matrix = np.eye(41)
    matrix[1:, 1:] = np.exp(-np.square((places[:, None] - places) / 0.2))
    inputs = rk.Inputs([rk.Normal(0, 1)] + [rk.Normal(5, 1)] * 40, copula_correlation=matrix)
    result = rk.estimate(rk.Problem(inputs, lambda x: x[:, 1:].mean(axis=1) - x[:, 0]), rng=seed)
    assert result.importance[0] == pytest.approx(1 / (1 + 1 / 40), abs=0.15)


def test_the_curve_ends_where_a_jump_short_of_failure_would_spoil_it(seed):
    def drift(x):
        return np.maximum(20 + 2 * x[:, 0], 28.0 * (x[:, 1] > 3.2))

    result = rk.estimate(rk.Problem(rk.StandardNormal(2), drift, exceeds=30), rng=seed)
    curve = result.curve([27.9, 29], level=1 - ALPHA)
    assert np.all((curve.low < [sf(3.2), sf(4.5)]) & (curve.high > [sf(3.2), sf(4.5)]))
    assert curve.high[1] < 2 * sf(4.5)
