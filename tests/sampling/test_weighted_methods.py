import math

import numpy as np
import pytest
from helpers import (
    ALPHA,
    assert_agrees,
    assert_calibrated,
    assert_close,
    doubts_allowed,
    of_u,
    study,
)
from scipy import stats

import relkit as rk

METHODS = [rk.importance_sampling, rk.cross_entropy, rk.line_sampling, rk.directional_sampling]
ALL = [*METHODS, rk.monte_carlo, rk.subset_simulation, rk.subset_importance_sampling, rk.estimate]


@pytest.mark.parametrize("method", ALL)
def test_every_sampling_method_solves_the_axial_bar_with_derivatives(method, seed):
    calls, bar = [], rk.benchmarks.get("axial_bar").problem
    problem = rk.Problem(bar.inputs, lambda R, F: calls.append(len(R)) or bar.model(R, F))
    result = method(problem, rng=seed)
    assert_agrees(result, 2.91982e-2)
    assert result.n_evals == sum(calls)
    samples, found = result.failure_samples, rk.sensitivities(result)
    assert samples.weights.sum() == pytest.approx(result.pf)
    assert bar.model(samples["R"], samples["F"]).max() < 0.01
    load = np.linspace(45e3, 105e3, 601)
    strength = stats.lognorm(
        bar.inputs.marginals[0].sigma, scale=math.exp(bar.inputs.marginals[0].mu)
    )
    slope = stats.norm.pdf(load, 75e3, 5e3) @ strength.pdf(load / (100 * math.pi)) / math.pi
    assert_close(found.mean["F"], slope, 1.2 * found.std_error.mean["F"])


@pytest.mark.parametrize(
    ("method", "name"),
    [
        *((rk.importance_sampling, name) for name in ("hyperbolas", "misleading", "series_8")),
        *((rk.cross_entropy, name) for name in ("four_branches", "staircase", "linear_2")),
        *((rk.line_sampling, name) for name in ("convex", "exponentials_20")),
        *((rk.directional_sampling, name) for name in ("three_peaks", "staircase", "misleading")),
    ],
)
def test_calibration(method, name, seed):
    benchmark = rk.benchmarks.get(name)
    runs = study(method, benchmark.problem, 40, target_cov=0.1, rng=seed)
    assert_calibrated(runs, benchmark.pf, allowance=0.01)
    assert sum(not result.converged for result in runs.results) <= stats.binom.isf(ALPHA, 40, 0.01)


def test_lines_cross_the_limit_state_any_number_of_times():
    problem = of_u(lambda u: np.minimum(np.abs(u - 3) - 0.4, u + 4), 3)
    pf = stats.norm.sf(2.6) - stats.norm.sf(3.4) + stats.norm.sf(4)
    result = rk.line_sampling(problem, towards=[0, 0, 2.6], spacing=0.5, n=20, rng=0)
    assert result.pf == pytest.approx(pf, rel=1e-3)


def test_line_sampling_knows_of_regions_across_its_direction():
    with pytest.warns(rk.ReliabilityWarning, match="across the direction"):
        assert not rk.line_sampling(rk.benchmarks.get("hyperbolas").problem, rng=0).converged


def test_given_centres_cost_no_search(seed):
    problem = rk.Problem(
        {"a": rk.Normal(1, 2), "b": 7, "c": rk.Normal(0, 1)}, lambda a: 8 - abs(a - 1)
    )
    centres = [{"a": 9}, {"a": -7}]
    result = rk.importance_sampling(problem, centers=centres, n=3000, check=False, rng=seed)
    assert_agrees(result, 2 * stats.norm.sf(4))
    assert (result.n_evals, result.cov < 0.06) == (3000, True)


def test_degenerate_weights_are_flagged(seed):
    with pytest.warns(rk.ReliabilityWarning, match="degenerate"):
        rk.importance_sampling(
            of_u(lambda u: 4 - u, 200),
            centers=np.append(np.ones(199), 4),
            n=300,
            check=False,
            rng=seed,
        )


@pytest.mark.parametrize("method", [*METHODS, rk.estimate])
def test_a_model_that_cannot_fail_is_flagged(method):
    with pytest.warns(rk.ReliabilityWarning):
        result = method(of_u(lambda u: 1 + u**2, 2), max_evals=50_000, rng=0)
    assert (result.pf, result.converged) == (0, False)


@pytest.mark.parametrize("method", [*METHODS, rk.estimate])
@pytest.mark.parametrize("budget", [1, 30, 700, 3000, 9000])
def test_the_budget_is_kept_and_reported(method, budget):
    options = {"expensive": False} if method is rk.estimate else {}
    with doubts_allowed():
        result = method(
            of_u(lambda u: 4 - u, 2), target_cov=0.001, max_evals=budget, rng=0, **options
        )
    assert result.n_evals <= budget
    assert not result.converged
    assert "nan" not in str(result)


@pytest.mark.parametrize("method", [rk.line_sampling, rk.directional_sampling])
@pytest.mark.parametrize(
    "margin",
    [
        lambda u: np.where(u < 3.9, 1e9, 4 - u),
        lambda u: np.where(u > 4.2, -1e6, 4 - u),
        lambda u: np.exp(15 * (4 - u)) - 1,
        lambda u: 1 - np.exp(8 * (u - 4)),
        lambda u: np.where(u < 4, 1.0, 0.0),
    ],
)
def test_lines_locate_a_margin_that_jumps_or_explodes(method, margin, seed):
    options = {"towards": [0, 4.1], "n": 500} if method is rk.line_sampling else {"n": 4000}
    assert_agrees(method(of_u(margin, 2), rng=seed, **options), stats.norm.sf(4))


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (of_u(lambda u: np.sign(np.cos(2 * u)) + 0.5), {"towards": [6.0]}, "too often"),
        (
            rk.Problem(rk.StandardNormal(2), lambda x: 4.5 - x[:, 0] - x[:, 1] / 2),
            {"towards": [1, 0]},
            "far enough",
        ),
        (
            rk.Problem(
                rk.StandardNormal(2),
                lambda x: np.where(x[:, 1] > 2, np.nan, 3 - x[:, 0]),
                on_error="fail",
            ),
            {},
            "model calls failed",
        ),
    ],
)
def test_lines_say_when_they_cannot_be_trusted(problem, options, words):
    with pytest.warns(rk.ReliabilityWarning, match=words):
        assert not rk.line_sampling(problem, n=300, rng=0, **options).converged


def test_very_uneven_weights_are_flagged_or_repaired(seed):
    jams, capacity, flood = stats.bernoulli(0.01), 700, stats.gumbel_r(900, 160)
    problem = rk.Problem(
        [jams] * 6 + [flood], lambda x: (6 - x[:, :6].sum(axis=1)) * capacity + 300 - x[:, 6]
    )
    with doubts_allowed():
        result = rk.subset_importance_sampling(problem, rng=seed)
    assert not result.converged or result.effective_samples >= 25
