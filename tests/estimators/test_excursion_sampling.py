import math

import numpy as np
import pytest
from helpers import assert_calibrated, assert_close, study
from scipy import stats

import relkit as rk
from relkit import dynamics as dyn

DENSITIES = ["conditional", "shifted"]
LINEAR = [n for n in rk.benchmarks.names() if n.startswith(("osc", "building_0", "building_f"))]


@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize("name", LINEAR)
def test_reference_values(name, density, seed):
    benchmark = rk.benchmarks.get(name)
    result = rk.excursion_sampling(benchmark.problem, n=1500, density=density, rng=seed)
    assert_close(math.log(result.pf), math.log(benchmark.pf), math.hypot(result.cov, benchmark.cov))
    assert result.failure_samples.weights.sum() == pytest.approx(result.pf)


def independent_events(limits, two_sided):
    """The outputs are the loads themselves, so that pf is known in closed form."""
    envelope = np.linspace(0.8, 1, 30)
    load = dyn.WhiteNoise(np.array([1, 4]) / (2 * math.pi), 1.0, 29, envelope)
    system = dyn.StateSpace(-1, np.zeros((1, 2)), np.zeros((2, 1)), np.eye(2))
    each = stats.norm.sf(np.abs(limits) / np.outer(envelope, [1, 2])) * np.add(1, two_sided)
    return rk.FirstExcursion(system, load, limits, two_sided=two_sided, discrete=True), each


@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize("scale", [2.2, 12.0])
def test_calibrated_against_a_closed_form(density, scale, seed):
    problem, each = independent_events([scale, -2 * scale], [True, False])
    runs = study(rk.excursion_sampling, problem, 200, target_cov=0.1, density=density, rng=seed)
    pf = -math.expm1(np.log1p(-each).sum())
    assert_calibrated(runs, pf, allowance=0.01)
    assert runs.results[0].union_bound == pytest.approx(each.sum(), rel=1e-9, abs=0)
    assert all(result.converged and result.cov <= 0.1 for result in runs.results)


def test_several_filtered_loads_agree_with_monte_carlo(seed):
    frame = dyn.LinearStructure(
        np.eye(2), [[50, -20], [-20, 30]], damping_ratio=0.05, load=np.eye(2)
    )
    load = dyn.WhiteNoise([1.0, 0.5], 0.05, 2.0, lambda t: 2 - t, dyn.KanaiTajimi())
    problem = rk.FirstExcursion(frame, load, [1.6, 1.9], two_sided=[False, True], discrete=True)
    crude = rk.monte_carlo(problem, n=10**6, rng=seed)
    for density in DENSITIES:
        result = rk.excursion_sampling(problem, n=20_000, density=density, rng=seed)
        assert_close(result.pf, crude.pf, math.hypot(result.std_error, crude.std_error))


def test_five_percent_at_one_in_a_million_takes_under_400_samples(seed):
    result = rk.excursion_sampling(rk.benchmarks.get("oscillator_2.1").problem, rng=seed)
    assert result.converged
    assert result.n_evals < 400
    history = result.history
    assert (history.n_evals[-1], history.pf[-1], history.cov[-1]) == pytest.approx(
        (result.n_evals, result.pf, result.cov)
    )
    with pytest.raises(ValueError, match="no curve"):
        result.curve()


@pytest.mark.parametrize("options", [{"n": 1}, {"n": 5}, {"target_cov": 0.001, "max_evals": 300}])
def test_too_few_samples_are_flagged(options):
    with pytest.warns(rk.ReliabilityWarning):
        result = rk.excursion_sampling(rk.benchmarks.get("oscillator_1.5").problem, **options)
    assert not result.converged
    assert "nan" not in str(result)


@pytest.mark.parametrize(
    ("estimator", "n"),
    [(rk.monte_carlo, 10_000), (rk.excursion_sampling, 400), (rk.subset_simulation, 2000)],
)
def test_failure_by_time_and_output_with_true_error_bars(estimator, n, seed):
    problem, each = independent_events([3.2, 6.0], [True, True])
    survival = np.cumprod((1 - each).prod(axis=1))
    before = np.append(1, survival[:-1])
    share = before @ each[:, 0] / (1 - survival[-1])  # both outputs at once is negligible
    runs = [
        rk.first_passages(problem, r) for r in study(estimator, problem, 150, n=n, rng=seed).results
    ]
    for values, errors, truth in (
        (
            [r.pf[[19, -1]] for r in runs],
            [r.std_error[[19, -1]] for r in runs],
            1 - survival[[19, -1]],
        ),
        ([r.output_share[0] for r in runs], [r.output_share_std_error[0] for r in runs], share),
    ):
        assert_close(np.mean(values, axis=0), truth, stats.sem(values), allowance=0.02)
        stated = np.sqrt(np.mean(np.square(errors), axis=0))
        assert_close(np.std(values, axis=0) / stated, 1, 1 / math.sqrt(300), allowance=0.05)


def test_passages_refuse_the_result_of_another_problem():
    mild, severe = (independent_events([limit] * 2, [True] * 2)[0] for limit in (4.0, 12.0))
    with pytest.raises(ValueError, match="another problem"):
        rk.first_passages(severe, rk.excursion_sampling(mild, rng=0))


@pytest.mark.parametrize("density", ["conditional", "shifted"])
def test_the_steered_samples_fail_and_bear_their_weights(density, seed):
    frame = dyn.ShearBuilding([1e3] * 6, np.linspace(9e5, 4e5, 6))
    problem = rk.FirstExcursion(frame, dyn.WhiteNoise(0.01, 0.02, 3.1), 0.03, discrete=True)
    result = rk.excursion_sampling(problem, n=300, density=density, rng=seed)
    samples, sigma = result.failure_samples, problem.response_std()
    y = np.abs(problem.response(samples.x))[:, 1:]
    beta = 0.03 / sigma[1:]
    if density == "conditional":
        sums = np.count_nonzero(y >= 0.03 * (1 - 1e-12), axis=(1, 2))
    else:
        logs = stats.norm.logsf(beta) - beta**2 / 2
        sums = sum(np.exp(logs + side * beta * y / sigma[1:]) for side in (1, -1)).sum(axis=(1, 2))
    assert np.all(y.max(axis=(1, 2)) >= 0.03 * (1 - 1e-12))
    assert np.allclose(samples.weights, result.union_bound / sums / 300, rtol=1e-7, atol=0)


def test_the_error_bar_allows_for_rare_short_excursions(seed):
    system, load = dyn.Oscillator(0.3, 0.01), dyn.WhiteNoise(1, 0.02, 10)
    limit = 5 * rk.FirstExcursion(system, load, 1).response_std().max()
    problem = rk.FirstExcursion(system, load, limit, discrete=True)
    truth = rk.excursion_sampling(problem, n=300_000, density="shifted", rng=seed).pf
    runs = study(rk.excursion_sampling, problem, 1000, target_cov=0.1, rng=seed)
    assert runs.coverage(truth) > 0.91


@pytest.mark.parametrize("density", ["conditional", "shifted"])
def test_a_slow_output_does_not_hide_a_fast_one(density, seed):
    system = dyn.StateSpace([[0.0]], [[1.0, 0]], [[1.0], [0]], [[0, 0], [0, 1.0]])
    loads = dyn.WhiteNoise([1, 1], 0.1, 20, np.column_stack([np.arange(201) == 1, np.ones(201)]))
    sigmas = rk.FirstExcursion(system, loads, 1).response_std().max(axis=0)
    problem = rk.FirstExcursion(
        system, loads, sigmas * stats.norm.isf([1e-5, 1e-5 / 201]), discrete=True
    )
    runs = study(rk.excursion_sampling, problem, 30, target_cov=0.1, density=density, rng=seed)
    assert_calibrated(runs, 4e-5, 0.02)
