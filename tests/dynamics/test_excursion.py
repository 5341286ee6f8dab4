import ctypes
import math
import pickle

import numba
import numpy as np
import pytest
from helpers import ALPHA, assert_close, doubts_allowed
from scipy import stats

import relkit as rk
from relkit import dynamics as dyn
from relkit.dynamics.excursion import excursion_of

OSCILLATOR, NOISE = dyn.Oscillator(6.0, 0.05), dyn.WhiteNoise(1.0, 0.05, 3.0)
TWO_BY_TWO = dyn.LinearStructure(
    np.eye(2), [[50, -20], [-20, 30]], damping_ratio=[0.05, 0.1], load=[[1, 0.5], [0, 1]]
)


@pytest.mark.parametrize(
    ("name", "std"),
    [
        ("oscillator_1.2", 0.355185),
        ("building_0.02", 3.67841e-3),
        ("building_filtered_0.02", 4.27773e-3),
    ],
)
def test_largest_response_std_of_the_thesis_systems(name, std):
    assert rk.benchmarks.get(name).problem.response_std().max() == pytest.approx(std, rel=2e-6)


@pytest.mark.parametrize("integrator", [None, dyn.Exact(), dyn.CentralDifference()])
def test_std_and_unit_responses_agree_with_the_full_response_matrix(integrator):
    envelope = np.column_stack([np.linspace(1, 0, 41), np.linspace(0.2, 2, 41)])
    load = dyn.WhiteNoise([1.0, 0.3], 0.05, 2.0, envelope, dyn.CloughPenzien())
    problem = rk.FirstExcursion(TWO_BY_TWO, load, 1.0, integrator=integrator)
    matrix = problem.response(np.eye(82))
    assert np.allclose(problem.response_std(), np.linalg.norm(matrix, axis=0), rtol=1e-6, atol=1e-9)
    size = envelope[3, 1] * math.sqrt(2 * math.pi * 0.3 / 0.05)
    assert np.allclose(matrix[2 * 3 + 1, 3:], problem.unit_responses()[:-3, :, 1] * size * 0.05)


@pytest.mark.parametrize(
    ("limit", "two_sided", "peak"),
    [
        (0.5, True, lambda y: np.abs(y).max(axis=(1, 2))),
        (0.5, False, lambda y: y.max(axis=(1, 2))),
        (-0.5, False, lambda y: -2 * y.min(axis=(1, 2))),
        ([math.inf, 2.0], True, lambda y: np.abs(y[..., 1]).max(axis=1) / 2),
        (
            [0.5, -2.0],
            [True, False],
            lambda y: np.maximum(2 * abs(y[..., 0]), -y[..., 1] / 2).max(1),
        ),
    ],
)
def test_limits_per_output_and_side(limit, two_sided, peak):
    load = dyn.WhiteNoise([1.0, 2.0], 0.05, 2.0)
    problem = pickle.loads(
        pickle.dumps(rk.FirstExcursion(TWO_BY_TWO, load, limit, two_sided=two_sided))
    )
    z = problem.inputs.sample(70, rng=0)
    assert np.allclose(problem.model(z), peak(problem.response(z)))


def test_noise_drawn_in_place_is_standard_normal_and_can_be_rebuilt(seed):
    problem = rk.FirstExcursion(OSCILLATOR, NOISE, 1e-9)
    z = rk.monte_carlo(problem, n=50_000, rng=seed).failure_samples.x
    for order, variance in ((1, 1), (2, 2), (3, 15), (4, 96)):
        assert_close(np.mean(z**order), stats.norm.moment(order), math.sqrt(variance / z.size))
    for values in (z, z * z):
        scores = np.corrcoef(values.T)[np.triu_indices(61, 1)] * math.sqrt(len(z))
        assert np.abs(scores).max() < stats.norm.isf(ALPHA / scores.size) + 0.3
    strict = rk.FirstExcursion(OSCILLATOR, NOISE, 0.9)
    failures = rk.monte_carlo(strict, n=50_000, rng=seed).failure_samples.x
    assert np.array_equal(failures, z[strict.model(z) >= 0.9])


def python_step(state, load, t):
    x, v = state.T
    v = v + 0.05 * (load * (1 + t) - 30 * x - 40 * x * x * x - v)
    return np.column_stack([x + 0.05 * v, v])


def compiled_step(t, state, load):
    x, v = state[0], state[1]
    state[1] = v + 0.05 * (load[0] * (1 + t) - 30 * x - 40 * x * x * x - v)
    state[0] = x + 0.05 * state[1]


STEP = numba.cfunc("void(float64, CPointer(float64), CPointer(float64))")


@pytest.mark.parametrize("move", [rk.AdaptiveConditional(), rk.Splitting(), rk.Hybrid()], ids=repr)
def test_python_and_compiled_steps_give_the_same_bits(move):
    load = dyn.WhiteNoise(0.02, 0.05, 2.0, dyn.RiseHoldDecay(0.3, 1, 1), dyn.CloughPenzien())
    results = []
    for step in (python_step, STEP(compiled_step)):
        problem = rk.FirstExcursion(dyn.CausalSystem(step, [0.01, 0], outputs=0), load, 0.55)
        with doubts_allowed():
            results.append(rk.subset_simulation(problem, n=500, move=move, max_levels=4, rng=0))
    assert len(results[0].levels) > 2
    assert str(results[0]) == str(results[1])
    assert np.array_equal(results[0].failure_samples.x, results[1].failure_samples.x)


def raising_step(state, load, t):
    if np.any(load > 3.5):
        raise ArithmeticError("too much")
    return state + load


def raising_compiled_step(t, state, load):
    if load[0] > 3.5:
        raise ArithmeticError("too much")


def undefined_compiled_step(t, state, load):
    state[0] = math.nan if load[0] > 3.5 else 0.0


@pytest.mark.parametrize(
    ("step", "fault"),
    [
        (lambda: raising_step, "too much"),
        (lambda: lambda state, load, t: np.where(load > 3.5, np.nan, 0.0), "NaN"),
        (lambda: STEP(raising_compiled_step), "too much"),
        (lambda: STEP(undefined_compiled_step), "NaN"),
    ],
)
def test_a_failing_step_raises_with_the_offending_noise(step, fault):
    load = dyn.WhiteNoise(1 / (2 * math.pi), 1.0, 20.0)
    with pytest.raises(rk.ModelError, match=fault) as caught:
        rk.monte_carlo(rk.FirstExcursion(dyn.CausalSystem(step()), load, 50), n=5000, rng=0)
    assert caught.value.x.max() > 3.5


def excursion(system=OSCILLATOR, load=NOISE, limit=1.0, **options):
    return rk.FirstExcursion(system, load, limit, **options)


YIELDING = dyn.ShearBuilding([1.0], [1.0], devices=dyn.Hysteretic(1, 1, 2))


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: dyn.WhiteNoise(0, 0.1, 1), ValueError, "intensity"),
        (lambda: dyn.WhiteNoise(1, -0.1, 1), ValueError, "dt"),
        (lambda: dyn.WhiteNoise(1, 30, 0.02), ValueError, "duration"),
        (lambda: dyn.WhiteNoise(1, 1e-12, 30), MemoryError, "steps"),
        (lambda: dyn.WhiteNoise(1, 0.1, 1, envelope=np.ones(10)), ValueError, "11 times"),
        (lambda: dyn.WhiteNoise(1, 0.1, 1, envelope=lambda t: math.nan), ValueError, "envelope"),
        (lambda: dyn.WhiteNoise(1, 0.1, 1, filter=dyn.KanaiTajimi), TypeError, "filter"),
        (lambda: dyn.CloughPenzien(cutoff_omega=0), ValueError, "cutoff_omega"),
        (lambda: dyn.Oscillator(1, -0.1), ValueError, "damping_ratio"),
        (lambda: dyn.ShearBuilding([1, 1], [1, 1, 1]), ValueError, "stiffnesses"),
        (lambda: dyn.ShearBuilding([1, 0], [1, 1]), ValueError, "masses"),
        (lambda: dyn.ShearBuilding([1, 1], [1, 1], devices=[None]), ValueError, "devices"),
        (lambda: dyn.Hysteretic(1, 2, 1), ValueError, "yield_onset"),
        (
            lambda: dyn.LinearStructure(np.eye(2), [[1, 1], [0, 1]], damping_ratio=0),
            ValueError,
            "symm",
        ),
        (
            lambda: dyn.LinearStructure(np.diag([1, 0]), np.eye(2), damping_ratio=0),
            ValueError,
            "mass",
        ),
        (lambda: dyn.LinearStructure(1, -1, damping_ratio=0), ValueError, "negative"),
        (lambda: dyn.LinearStructure(1, 1), TypeError, "damping"),
        (lambda: dyn.StateSpace(np.eye(2), np.ones(3), np.ones(2)), ValueError, "B must"),
        (lambda: dyn.CausalSystem(abs, [0, 0], outputs=2), ValueError, "outputs"),
        (lambda: dyn.CausalSystem(ctypes.CFUNCTYPE(None)(print)), TypeError, "signature"),
        (lambda: dyn.CausalSystem(lambda s, f, t: 0.0).response([1], 1), rk.ModelError, "shape"),
        (lambda: OSCILLATOR.response([], 0.1), ValueError, "record"),
        (lambda: excursion(NOISE, OSCILLATOR), TypeError, "system"),
        (lambda: excursion(TWO_BY_TWO), ValueError, "2 load"),
        (lambda: excursion(limit=[1, 2]), ValueError, "limit"),
        (lambda: excursion(limit=-1), ValueError, "limit"),
        (lambda: excursion(limit=math.inf), ValueError, "limit"),
        (lambda: excursion(two_sided="yes"), TypeError, "two_sided"),
        (lambda: excursion(integrator="newmark"), TypeError, "integrator"),
        (lambda: excursion(YIELDING, integrator=dyn.Exact()), ValueError, "Newmark"),
        (
            lambda: excursion(dyn.StateSpace(-1, 1, 1), integrator=dyn.Newmark(0)),
            ValueError,
            "Exact",
        ),
        (lambda: rk.excursion_sampling(excursion(YIELDING)), ValueError, "subset_simulation"),
        (lambda: rk.excursion_sampling(excursion(limit=1e3)), ValueError, "standard deviations"),
        (lambda: rk.excursion_sampling(excursion(), density="A"), ValueError, "density"),
        (lambda: rk.excursion_sampling(rk.benchmarks.get("product").problem), TypeError, "First"),
        (lambda: rk.Hybrid(rk.Splitting()), TypeError, "move"),
    ],
)
def test_bad_input_is_named(build, error, words):
    with pytest.raises(error, match=words):
        build()


@pytest.mark.parametrize("two_sided", [True, False])
@pytest.mark.parametrize("envelope", [None, lambda t: 2 - t / 3])
@pytest.mark.parametrize("move", [rk.AdaptiveConditional(), rk.Splitting(), rk.Hybrid()])
def test_the_path_for_a_lone_oscillator_gives_the_bits_of_the_general_one(
    move, envelope, two_sided
):
    def run(output):
        system = dyn.LinearStructure(3.0, 120.0, damping_ratio=0.05, load=3.0, output=output)
        load = dyn.WhiteNoise(1.0, 0.02, 2.3, envelope)
        problem = rk.FirstExcursion(system, load, 1.5, two_sided=two_sided, discrete=True)
        assert len(excursion_of(problem).setting.recursion.rows) == 4  # no row for the output
        with doubts_allowed():
            return rk.subset_simulation(problem, n=500, move=move, rng=0).to_dict()

    assert run([[1.0]]) == run([[1.0], [1.0]])
