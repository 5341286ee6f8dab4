import math
import tracemalloc

import numba
import numpy as np
import pytest
from helpers import ALPHA, assert_calibrated, doubts_allowed, study
from scipy import stats

import relkit as rk
from relkit import dynamics as dyn
from relkit.sampling import splitting

MOVES = [rk.Splitting(), rk.Hybrid(), rk.Hybrid(rk.ModifiedMetropolis("uniform", 0.5))]
UNIT_NOISE = 1 / (2 * math.pi)


def short_building(limit):
    """A filter, an envelope and hysteresis: all of them carry state across a split."""
    frame = dyn.ShearBuilding([1.0, 1.0], [150, 100], devices=dyn.Hysteretic(80, 0.01, 0.02))
    load = dyn.WhiteNoise(0.05, 0.04, 2.0, dyn.RiseHoldDecay(0.5, 0.7, 0.5), dyn.CloughPenzien())
    return rk.FirstExcursion(frame, load, limit)


def two_levels(move, seed, **options):
    with pytest.warns(rk.ReliabilityWarning):
        return rk.subset_simulation(
            short_building(9.0),
            n=30_000,
            move=move,
            max_levels=2,
            keep_samples=True,
            rng=seed,
            **options,
        ).levels


def invariance_p_value(move, seed, **options):
    start, level = two_levels(move, seed, **options)
    exact = rk.monte_carlo(
        short_building(start.threshold), n=100_000, rng=seed + 1
    ).failure_samples.x
    problem, ends = short_building(9.0), level.x[-3000:]
    statistics = (lambda z: np.square(z).sum(axis=1), lambda z: np.abs(z[:, 15]))
    pairs = [
        (level.values[-3000:], problem.model(exact)),
        *((f(ends), f(exact)) for f in statistics),
    ]
    return 3 * min(stats.ks_2samp(*pair).pvalue for pair in pairs)


@pytest.mark.parametrize("offspring", ["chains", "star"])
@pytest.mark.parametrize("move", MOVES, ids=repr)
def test_the_conditional_law_is_unchanged(move, offspring, seed):
    assert invariance_p_value(move, seed, offspring=offspring) > ALPHA


def test_a_split_that_forgets_the_filter_and_the_velocities_is_rejected(seed, monkeypatch):
    class Forgetful(splitting._Seeds):
        def __init__(self, nursery, gate):
            super().__init__(nursery, gate)
            self.paths.state[:, :4] = self.paths.state[:, 6:8] = 0

    monkeypatch.setattr(splitting, "_Seeds", Forgetful)
    assert invariance_p_value(rk.Splitting(), seed) < ALPHA


@pytest.mark.parametrize("move", MOVES, ids=repr)
def test_resumed_trajectories_equal_whole_ones(move, seed):
    start, level = two_levels(move, seed)
    problem = short_building(start.threshold)
    assert np.array_equal(problem.model(level.x), level.values)
    passed = np.abs(problem.response(level.x[:3000])).max(axis=2) >= start.threshold
    times = problem.load.times[passed.argmax(axis=1)]
    assert level.first_passage == pytest.approx((times.min(), times.mean(), times.max()))
    if isinstance(move, rk.Splitting):
        assert level.cost == pytest.approx((9 * (2 - times).sum() + (times + 0.04).sum()) / 2.04)
        assert level.cost < 0.7 * level.n_evals


@numba.cfunc("void(float64, CPointer(float64), CPointer(float64))")
def walk(t, state, load):
    state[0] = max(0.0, state[0] + (1.0 if load[0] > 0.6 else -1.0))


@pytest.mark.parametrize("move", [rk.AdaptiveConditional(), *MOVES[:2]], ids=repr)
def test_a_discrete_response_is_not_biased(move, seed):
    up, chances = stats.norm.sf(0.6), np.eye(11)[0]
    steps = np.diag([up] * 10, 1) + np.diag([1 - up] * 9 + [0], -1) + np.diag([1 - up, *[0] * 9, 1])
    pf = (chances @ np.linalg.matrix_power(steps, 80))[-1]
    problem = rk.FirstExcursion(dyn.CausalSystem(walk), dyn.WhiteNoise(UNIT_NOISE, 1, 79), 10)
    assert_calibrated(
        study(rk.subset_simulation, problem, 200, n=1000, move=move, rng=seed), pf, 0.03
    )


@pytest.mark.parametrize(
    ("name", "move"),
    [
        ("oscillator_1.8", rk.AdaptiveConditional()),
        ("oscillator_1.8", rk.Splitting()),
        ("oscillator_1.8", rk.Hybrid()),
        ("building_hysteretic_0.018", rk.Splitting()),
        ("running_sum_100", rk.Hybrid()),
    ],
    ids=str,
)
def test_reference_values(name, move, seed):
    benchmark = rk.benchmarks.get(name)
    runs = study(rk.subset_simulation, benchmark.problem, 30, n=1000, move=move, rng=seed)
    assert_calibrated(runs, benchmark.pf, allowance=0.03 + 3 * benchmark.cov)
    result = runs.results[0]
    assert result.cov_bounds[0] < result.cov_independent_levels < result.cov_bounds[1]


def test_splitting_says_that_it_degenerates_on_the_running_sum(seed):
    problem = rk.benchmarks.get("running_sum_105").problem
    runs = study(rk.subset_simulation, problem, 20, move=rk.Splitting(), rng=seed)
    assert all(not result.converged and "Hybrid" in result.message for result in runs.results)


@pytest.mark.parametrize("move", MOVES[:2], ids=repr)
def test_memory_holds_no_level_of_trajectories(move):
    problem = rk.benchmarks.get("oscillator_1.5").problem
    tracemalloc.start()
    with doubts_allowed():
        rk.subset_simulation(problem, n=20_000, move=move, rng=0, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * 20_000 * 1501


def test_a_static_problem_is_refused_before_any_call():
    problem = rk.Problem(rk.StandardNormal(2), lambda x: 1 / 0)
    with pytest.raises(TypeError, match="FirstExcursion"):
        rk.subset_simulation(problem, move=rk.Splitting())
