import dataclasses
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from helpers import ALPHA, assert_agrees, assert_calibrated, doubts_allowed, of_u, study
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk


@pytest.mark.parametrize("d", [1, 2, 1000])
def test_one_input_that_matters_among_many(d, seed):
    runs = study(rk.subset_simulation, of_u(lambda u: 4 - u, d), 60, n=1000, rng=seed)
    assert_calibrated(runs, 3.16712e-5, allowance=0.04)


@pytest.mark.parametrize(
    "options",
    [
        {"move": rk.ModifiedMetropolis()},
        {"move": rk.ModifiedMetropolis("uniform", "adaptive")},
        {"offspring": "star"},
        {"n": 1777, "p0": 0.23},
        {"n": 1000, "p0": 0.7},
    ],
    ids=str,
)
def test_variants_are_calibrated(options, seed):
    runs = study(rk.subset_simulation, of_u(lambda u: 3.5 - u, 3), 200, rng=seed, **options)
    assert_calibrated(runs, stats.norm.sf(3.5), allowance=0.02)


@pytest.mark.parametrize(
    ("model", "pf"),
    [
        (lambda u: np.minimum(1, 3 - u), 1.34990e-3),
        (lambda u: np.ceil(7 - 2 * u), stats.norm.sf(3.5)),
        (lambda u: np.where((u > 1) & (u < 2.5), 1.0, 3.5 - u), stats.norm.sf(3.5)),
        (lambda u: np.where(u < 2, np.inf, np.where(u > 3, -np.inf, 3 - u)), 1.34990e-3),
    ],
    ids=["plateau", "staircase", "terrace", "infinite"],
)
@pytest.mark.parametrize("offspring", ["chains", "star"])
def test_ties_do_not_bias(model, pf, offspring, seed):
    runs = study(rk.subset_simulation, of_u(model), 300, offspring=offspring, rng=seed)
    assert_calibrated(runs, pf, allowance=0.02)


def test_certain_failure_takes_one_level():
    result = rk.subset_simulation(of_u(lambda u: u - 5000), rng=0)
    assert (result.pf, result.cov, result.beta, result.converged) == (1, 0, -math.inf, True)
    assert (len(result.levels), result.n_evals) == (1, 2000)
    assert result.ci() == pytest.approx((0.025 ** (1 / 2000), 1))


@pytest.mark.parametrize("move", [rk.AdaptiveConditional(), rk.ModifiedMetropolis()], ids=repr)
@pytest.mark.parametrize(
    "model", [lambda u: 1 + u**2, np.ones_like, lambda u: np.maximum(1, 3 - u)]
)
def test_a_model_that_cannot_fail_gives_only_a_bound(model, move, seed):
    with pytest.warns(rk.ReliabilityWarning, match="upper bound"):
        result = rk.subset_simulation(of_u(model), move=move, rng=seed)
    assert (result.pf, result.converged, len(result.failure_samples)) == (0, False, 0)
    assert result.ci() == pytest.approx((0, 1 - 0.025 ** (1 / 2000)))
    assert "NOT CONVERGED" in str(result)


def test_a_local_minimum_does_not_hide_failure_behind_a_tiny_bound(seed):
    with doubts_allowed():
        result = rk.subset_simulation(of_u(lambda u: np.where(u > 5, -1, 1 + u**2)), rng=seed)
    assert result.ci()[1] > stats.norm.sf(5)


@pytest.mark.parametrize(("cap", "calls"), [({"max_levels": 3}, 5600), ({"max_evals": 7399}, 5600)])
def test_caps_are_never_silent(cap, calls, seed):
    with pytest.warns(rk.ReliabilityWarning, match=next(iter(cap))) as caught:
        result = rk.subset_simulation(of_u(lambda u: 7 - u), rng=seed, **cap)
    assert caught[0].filename == __file__
    assert (result.pf, result.converged, result.n_evals) == (0, False, calls)
    assert 1e-6 < result.ci()[1] < 2e-3


def test_a_capped_run_uses_the_failures_that_it_has(seed):
    with pytest.warns(rk.ReliabilityWarning, match="rests on only"):
        result = rk.subset_simulation(of_u(lambda u: 2.7 - u), n=20_000, max_levels=2, rng=seed)
    assert not result.converged
    assert_agrees(result, stats.norm.sf(2.7))


def test_collapsed_ancestry_is_flagged(seed):
    with pytest.warns(rk.ReliabilityWarning, match="effective ancestors"):
        result = rk.subset_simulation(of_u(lambda u: 5.5 - u), n=1000, p0=0.001, rng=seed)
    assert (result.effective_ancestors, result.converged) == (1, False)


@pytest.mark.parametrize("n", [20, 133])
@pytest.mark.parametrize("p0", [0.1, 0.13, 0.5])
def test_tiny_levels_give_a_finite_error_bar(n, p0, seed):
    problem = rk.Problem(rk.StandardNormal(2), lambda x: 3.090232 - x.sum(axis=1) / math.sqrt(2))
    runs = study(rk.subset_simulation, problem, 100, n=n, p0=p0, rng=seed)
    assert all(0 < result.ci()[1] <= 1 for result in runs.results)
    assert all(result.pf > 0 and math.isfinite(result.cov) for result in runs.results)


@given(
    n=st.integers(2, 300),
    p0=st.floats(0.001, 0.95),
    d=st.sampled_from([1, 2, 17, 130]),
    offspring=st.sampled_from(["chains", "star"]),
    move=st.sampled_from([rk.AdaptiveConditional(), rk.ModifiedMetropolis()]),
)
def test_bookkeeping_holds_for_any_size(n, p0, d, offspring, move):
    calls = []
    problem = of_u(lambda u: calls.append(len(u)) or 2.5 - u, d)
    with doubts_allowed():
        result = rk.subset_simulation(
            problem, n=n, p0=p0, move=move, offspring=offspring, keep_samples=True, rng=n
        )
    assert result.n_evals == sum(calls) >= sum(level.n_evals for level in result.levels)
    assert result.failure_samples.weights.sum() == pytest.approx(result.pf)
    assert np.all(result.failure_samples.x[:, -1] >= 2.5)
    conditionals = [level.conditional_probability for level in result.levels]
    assert result.pf == pytest.approx(np.prod(conditionals))
    bound = math.inf
    for level in result.levels:
        assert np.array_equal(level.values, 2.5 - level.x[:, -1])
        assert level.x.shape == (n, d)
        assert level.values.max() <= bound
        bound = level.threshold


def test_a_candidate_that_did_not_move_is_not_evaluated(seed):
    seen = []
    problem = of_u(lambda u: seen.append(u) or 4 - u)
    with doubts_allowed():
        result = rk.subset_simulation(problem, move=rk.ModifiedMetropolis(), rng=seed)
    assert len(np.unique(np.concatenate(seen))) > 0.999 * result.n_evals
    assert result.levels[1].n_evals < 1500


def test_a_star_level_is_one_batch(seed):
    calls = []
    with doubts_allowed():
        problem = of_u(lambda u: calls.append(len(u)) or 3.5 - u)
        result = rk.subset_simulation(problem, offspring="star", check=False, rng=seed)
    assert calls == [2000] + [1800] * (len(result.levels) - 1)


def test_failure_samples_are_physical_and_follow_the_conditional_law(seed):
    problem = rk.Problem({"X": rk.Normal(10, 2)}, lambda X: 17 - X)
    runs = study(rk.subset_simulation, problem, 300, n=1000, rng=seed).results
    assert all(run.failure_samples["X"].min() >= 17 for run in runs)
    rng = np.random.default_rng(seed)
    one_each = [rng.choice(run.failure_samples["X"]) for run in runs]
    assert stats.kstest(one_each, stats.truncnorm(3.5, np.inf, 10, 2).cdf).pvalue > ALPHA


def test_a_huge_threshold_does_not_round_the_response_away(seed):
    problem = of_u(lambda u: np.exp(30 * u), exceeds=math.exp(120))
    result = rk.subset_simulation(problem, rng=seed)
    assert_agrees(result, 3.16712e-5)
    assert result.levels[-1].threshold == problem.exceeds


def test_correlation_factor_equals_the_sum_over_lags(seed):
    result = rk.subset_simulation(of_u(lambda u: 3.5 - u), keep_samples=True, rng=seed)
    level = result.levels[-1]
    hits, p = (level.values <= 0).reshape(10, 200), level.conditional_probability
    centred = hits - p
    rho = [np.mean(centred[lag:] * centred[:-lag]) / (p * (1 - p)) for lag in range(1, 10)]
    gamma = 2 * sum((1 - lag / 10) * r for lag, r in enumerate(rho, 1))
    assert level.correlation_factor == pytest.approx(gamma)
    assert result.cov >= result.cov_independent_levels > 0


def test_memory_holds_the_seeds_but_never_a_level():
    n, d = 40_000, 500
    tracemalloc.start()
    rk.subset_simulation(of_u(lambda u: 2.8 - u, d), n=n, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.45 * 8 * n * d


def test_results_are_immutable_and_can_be_pickled():
    result = rk.subset_simulation(of_u(lambda u: 3 - u), rng=0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pf = 0.5
    with pytest.raises(ValueError, match="read-only"):
        result.failure_samples.x[0] = 0
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("n", 1, ValueError),
        ("n", 10.5, ValueError),
        ("n", "many", TypeError),
        ("n", 10**13, MemoryError),
        ("p0", 0, ValueError),
        ("p0", 1, ValueError),
        ("p0", math.nan, ValueError),
        ("move", "mma", TypeError),
        ("move", rk.ModifiedMetropolis, TypeError),
        ("offspring", "tree", ValueError),
        ("max_levels", 0, ValueError),
        ("max_evals", 1999, ValueError),
        ("keep_samples", "yes", TypeError),
        ("threads", 0, ValueError),
        ("threads", 10**6, ValueError),
        ("rng", -1, ValueError),
        ("rng", 0.5, TypeError),
        ("progress", "on", TypeError),
    ],
)
def test_bad_arguments_are_named(name, value, error):
    with pytest.raises(error, match=name):
        rk.subset_simulation(of_u(lambda u: 3 - u), **{name: value})
