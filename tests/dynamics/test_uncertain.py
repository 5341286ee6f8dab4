"""Random inputs in the system, the load and the limits."""

import concurrent.futures
import functools
import math
import multiprocessing

import numpy as np
import pytest
from helpers import doubts_allowed
from scipy import integrate, special, stats

import relkit as rk
from relkit import dynamics as dyn

LOAD = dyn.WhiteNoise(1.0, 0.02, 3.0)
INPUTS = {"a": rk.LogNormal(1, 0.2), "b": rk.Uniform(0.5, 1.5), "c": 2.0}
MASSES, STIFFNESSES = np.array([3.0, 2.0, 1.0]), np.array([400.0, 300.0, 200.0])
KINDS = "drift", "displacement", "acceleration", "shear"


def times(factor, values):
    return np.multiply.outer(factor, values)


def spring(k):
    def step(state, load, t):
        x, v = state.T
        v = v + 0.02 * (load - 0.6 * v - 40 * k * x - x**3)
        return np.column_stack([x + 0.02 * v, v])

    return step


def chain(a, b):
    return [[400 * a + 300 * b, -300 * b], [-300 * b, 300 * b]]


SYSTEMS = {
    "oscillator": lambda a, b, c: dyn.Oscillator(3 * a * c, 0.05 * b),
    "state space": lambda a, b: dyn.StateSpace([[0, 1], [-40 * a, -b]], [0, 1], [[b, 0]], [0 * a]),
    "structure": lambda a, b: dyn.LinearStructure(np.eye(2), chain(a, b), damping_ratio=0.03 * b),
    "damping matrix": lambda a, b: dyn.LinearStructure(
        [[a, 0], [0, 1]], chain(1, b), damping=[[b, 0], [0, 0]], load=[a, 1], output=[1, -b]
    ),
    "one mode": lambda a, b: dyn.LinearStructure(
        np.eye(2), chain(a, b), damping_ratio=0.1, modes=1
    ),
    "building": lambda a, b: dyn.ShearBuilding(
        times(a, MASSES), [400 * b, 300, 200 * a], 0.05 * b, outputs=KINDS
    ),
    "dashpots": lambda a: dyn.ShearBuilding(MASSES, STIFFNESSES, dampers=dyn.Viscous([a, 0, 1])),
    "devices": lambda a, b: dyn.ShearBuilding(
        MASSES, STIFFNESSES, devices=dyn.Hysteretic(100 * a, 0.02 * b, 0.05)
    ),
    "yielding": lambda a, b: dyn.ShearBuilding(
        MASSES,
        times(a, STIFFNESSES),
        yielding=[dyn.BoucWen(0.1 * b, 0.1 * a, 1 + b), dyn.Bilinear(0.05 * a), None],
        dampers=dyn.Viscous(2 * a, 0.5 * b),
        outputs=KINDS,
    ),
    "step function": lambda a, b: dyn.CausalSystem(spring(a), [0.1 * b, 0], outputs=0),
}
LOADS = {
    "intensity": lambda a: dyn.WhiteNoise(a, 0.02, 3.0),
    "soil": lambda a, b: dyn.WhiteNoise(b, 0.02, 3.0, None, dyn.CloughPenzien(15 * a, 0.6 * b)),
    "envelope": lambda a, b: dyn.WhiteNoise(1.0, 0.02, 3.0, dyn.RiseHoldDecay(a, b, 0.5)),
    "own envelope": lambda a: dyn.WhiteNoise(1.0, 0.02, 3.0, lambda t: np.exp(-t * a)),
    "spectrum": lambda a: dyn.WhiteNoise(
        a, 0.02, 3.0, None, dyn.Spectrum(lambda w: 1 / (1 + w**2))
    ),
}


def called(part, point):
    if not callable(part):
        return part
    names = part.__code__.co_varnames[: part.__code__.co_argcount]
    return part(**{name: dict(zip("abc", point.tolist(), strict=True))[name] for name in names})


@pytest.mark.parametrize(
    ("system", "load", "integrator"),
    [(name, None, None) for name in SYSTEMS]
    + [(system, load, None) for load in LOADS for system in ("yielding", "step function")]
    + [("building", "soil", dyn.Exact()), ("structure", "soil", dyn.CentralDifference())],
)
def test_each_sample_is_the_problem_that_its_values_make(system, load, integrator):
    parts, options = (SYSTEMS[system], LOADS.get(load, LOAD)), {"integrator": integrator}
    problem = rk.FirstExcursion(
        *parts, lambda a, b, c: 1e-3 * a, inputs=INPUTS, discrete=True, **options
    )
    result = rk.monte_carlo(problem, n=40, rng=1)
    x = result.failure_samples.x[[0, 17, 39]]
    peaks = []
    for point, response, loads in zip(x, problem.response(x), problem.excitation(x), strict=True):
        fixed = rk.FirstExcursion(*(called(part, point[:3]) for part in parts), 1e-3, **options)
        size = np.abs(response).max(axis=0)
        np.testing.assert_allclose(fixed.response(point[3:]) / size, response / size, atol=1e-4)
        np.testing.assert_allclose(fixed.excitation(point[3:]), loads, atol=1e-9)
        peaks.append(size.max() / (1e-3 * point[0]))
    np.testing.assert_allclose(problem.model(x), peaks, rtol=1e-9)
    # The run's own samples were never stored, and went through the kernel's peak.
    every = problem.model(result.failure_samples.x)
    np.testing.assert_allclose(result.curve(np.sort(every)[[10, 30]] * 0.999999).pf, [0.75, 0.25])


@pytest.mark.parametrize("storeys", [2, 5, 37, 41])
def test_no_batch_is_mistaken_for_the_storeys(storeys):
    def building(k):
        return dyn.ShearBuilding([1.0] * storeys, 1e3 * k)

    problem = rk.FirstExcursion(building, LOAD, 1.0, inputs={"k": rk.LogNormal(1, 0.3)})
    x = problem.inputs.sample(storeys, rng=0)
    alone = rk.FirstExcursion(building(x[1, 0]), LOAD, 1.0).response(x[1, 1:])
    np.testing.assert_allclose(problem.response(x)[1], alone, atol=1e-9)


def oscillator(limit=1.5, **options):
    inputs = rk.Inputs(
        {"omega": rk.LogNormal(mu=math.log(6.3), sigma=0.1), "r": rk.LogNormal(mu=0, sigma=0.08)},
        copula_correlation={("omega", "r"): 0.5},
    )
    return rk.FirstExcursion(swinging, LOAD, lambda r: limit * r, inputs=inputs, **options)


def swinging(omega):
    return dyn.Oscillator(omega, 0.05)


@pytest.fixture(scope="module")
def truth():
    """pf and its derivative by the mean of omega, by quadrature over fixed problems."""
    nodes, weights = special.roots_hermitenorm(9)
    pf = slope = 0.0
    law = rk.LogNormal(mu=math.log(6.3), sigma=0.1)
    for i, j in np.ndindex(9, 9):
        u, v = nodes[i], nodes[j]
        limit = 1.5 * math.exp(0.08 * (0.5 * u + math.sqrt(0.75) * v))
        fixed = rk.FirstExcursion(swinging(6.3 * math.exp(0.1 * u)), LOAD, limit, discrete=True)
        term = weights[i] * weights[j] / (2 * math.pi)
        term *= rk.excursion_sampling(fixed, n=10_000, rng=9 * i + j).pf
        omega, steps = 6.3 * math.exp(0.1 * u), (1e-4, -1e-4)
        laws = [rk.LogNormal(law.mean + step, law.std) for step in steps]
        joint = [
            rk.Inputs([each, rk.Normal(0, 1)], copula_correlation={(0, 1): 0.5}) for each in laws
        ]
        above, below = (each.logpdf([omega, 0.5 * u + math.sqrt(0.75) * v]) for each in joint)
        pf, slope = pf + term, slope + term * (above - below) / 2e-4
    return pf, float(slope)


METHODS = {
    "estimate": lambda p, rng: rk.estimate(p, rng=rng),
    "monte_carlo": lambda p, rng: rk.monte_carlo(p, n=150_000, rng=rng),
    "chains": lambda p, rng: rk.subset_simulation(p, n=4000, rng=rng),
    "metropolis": lambda p, rng: rk.subset_simulation(p, move=rk.ModifiedMetropolis(), rng=rng),
    "hybrid": lambda p, rng: rk.subset_simulation(p, n=4000, move=rk.Hybrid(), rng=rng),
    "splitting": lambda p, rng: rk.subset_simulation(p, n=20_000, move=rk.Splitting(), rng=rng),
}


@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_with_quadrature(method, truth, seed):
    problem = oscillator()
    result = METHODS[method](problem, seed)
    assert abs(math.log(result.pf / truth[0])) < 4.5 * math.hypot(result.cov, 0.01)
    assert problem.model(result.failure_samples.x[:50]).min() > 1 - 1e-9
    assert rk.first_passages(problem, result).pf[-1] == pytest.approx(result.pf)


def test_sensitivities_go_by_name_and_survive_saving(truth, seed, tmp_path):
    result = rk.estimate(oscillator(), target_cov=0.02, rng=seed)
    result.save(tmp_path / "result")
    loaded = rk.load(tmp_path / "result")
    found = rk.sensitivities(loaded)
    assert abs(found.mean["omega"] - truth[1]) < 4.5 * found.std_error.mean["omega"]
    assert found.intensity[0] > 0
    assert str(found) == str(rk.sensitivities(result))
    assert list(loaded.importance) == ["omega", "r"]
    assert loaded.bias == result.bias
    np.testing.assert_array_equal(loaded.failure_samples.x, result.failure_samples.x)


@pytest.mark.parametrize(("limit", "pf"), [(2.0, 2.02e-4), (3.0, 5.34e-8)])
def test_a_tenth_of_scatter_in_frequency(limit, pf, seed):
    """The references come of quadrature over fixed oscillators, to 1.5%."""
    inputs = {"omega": rk.LogNormal(mu=math.log(6.283), sigma=0.1)}
    problem = rk.FirstExcursion(swinging, dyn.WhiteNoise(1.0, 0.02, 15.0), limit, inputs=inputs)
    result = rk.estimate(problem, rng=seed)
    assert abs(math.log(result.pf / pf)) < 4.5 * math.hypot(result.cov, 0.015)
    assert result.n_evals <= 5000


def test_a_resonance_far_from_the_median_is_found(seed):
    def load(dt):
        shape = dyn.Spectrum(lambda w: 1e-3 + 1 / (1 + ((w - 9) / 0.3) ** 2) ** 2)
        return dyn.WhiteNoise(1.0, dt, 20.0, None, shape)

    z, options = np.linspace(1, 6.5, 56), {"discrete": True}
    fixed = [
        rk.FirstExcursion(swinging(6 * math.exp(0.1 * v)), load(0.04), 0.45, **options) for v in z
    ]
    given = np.array([rk.excursion_sampling(each, n=1000, rng=0).pf for each in fixed])
    pf = integrate.trapezoid(given * np.exp(-(z**2) / 2), z) / math.sqrt(2 * math.pi)
    inputs = {"omega": rk.LogNormal(mu=math.log(6), sigma=0.1)}
    result = rk.estimate(
        rk.FirstExcursion(swinging, load(0.04), 0.45, inputs=inputs, **options), rng=seed
    )
    assert abs(math.log(result.pf / pf)) < 4.5 * math.hypot(result.cov, 0.02)


@pytest.mark.parametrize("method", ["estimate", "hybrid"])
def test_threads_checkpoints_and_executors_change_nothing(method, tmp_path):
    def run(limit=1.3, **options):
        problem = oscillator(limit, discrete=True)
        if method == "estimate":
            return rk.estimate(problem, rng=3, **options).pf
        return rk.subset_simulation(problem, n=500, move=rk.Hybrid(), rng=3, **options).pf

    pf, path = run(threads=1), tmp_path / "checkpoint"
    assert run(threads=2) == run(checkpoint=path) == run(checkpoint=path) == pf
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert run(executor=pool) == pf
    with pytest.raises(ValueError, match="checkpoint"):
        run(1.4, checkpoint=path)


def test_vectors_and_conditional_inputs():
    inputs = {
        "k": rk.Vector([rk.LogNormal(300, 30)] * 3, correlation=0.5 + 0.5 * np.eye(3)),
        "s": rk.Uniform(0.5, 2),
        "z": rk.Conditional(lambda s: rk.LogNormal(0.03 * s, 0.003)),
    }
    problem = rk.FirstExcursion(
        lambda k, z: dyn.ShearBuilding(MASSES, k, z), LOAD, 0.7, inputs=inputs
    )
    sampled, counted = rk.estimate(problem, rng=0), rk.monte_carlo(problem, n=40_000, rng=0)
    assert abs(math.log(sampled.pf / counted.pf)) < 4.5 * math.hypot(sampled.cov, counted.cov)
    assert rk.sensitivities(sampled).mean["k[0]"] < 0


def test_constants_alone_make_a_fixed_problem():
    for system in (SYSTEMS["building"], SYSTEMS["step function"]):
        problem = rk.FirstExcursion(system, LOAD, lambda b: b, inputs={"a": 1.1, "b": 0.9})
        fixed = rk.FirstExcursion(system(1.1, 0.9), LOAD, 0.9)
        x = fixed.inputs.sample(1500, rng=0)
        np.testing.assert_allclose(problem.model(x), fixed.model(x) / 0.9)


def test_an_invalid_sample_is_named_unless_it_is_too_rare_to_matter():
    def problem(std):
        inputs = {"z": rk.Normal(0.05, std)}
        return rk.FirstExcursion(lambda z: dyn.Oscillator(6.3, z), LOAD, 1.5, inputs=inputs)

    with pytest.raises(rk.ModelError, match=r"must not be negative.* for z=-"):
        rk.monte_carlo(problem(0.02), n=5000, rng=0)
    with pytest.warns(rk.ReliabilityWarning, match="no valid system"):
        assert not rk.estimate(problem(0.025), rng=0).converged
    assert rk.estimate(problem(0.009), rng=0).converged


@pytest.mark.parametrize(
    ("system", "load", "inputs", "message"),
    [
        (swinging, LOAD, None, "give the inputs"),
        (swinging, LOAD, {"w": rk.Normal(6, 1)}, "Name its arguments after the inputs"),
        (swinging, LOAD, [rk.Normal(6, 1)], "must have names"),
        (swinging, LOAD, {"omega": 6, "noise": 1}, "rename"),
        (lambda a: swinging(6 * a.mean()), LOAD, {"a": INPUTS["a"]}, "mix samples"),
        (swinging(6), lambda a: dyn.WhiteNoise(1, 0.02, a), {"a": INPUTS["a"]}, "let the envelope"),
        (
            swinging(6),
            lambda a: dyn.WhiteNoise(1, 0.02, 2, None, dyn.Spectrum(lambda w: a / (1 + w))),
            {"a": INPUTS["a"]},
            "into the intensity",
        ),
    ],
)
def test_mistakes_are_refused(system, load, inputs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rk.FirstExcursion(system, load, 1.0, inputs=inputs)


def test_what_needs_a_fixed_problem_says_so():
    with pytest.warns(rk.ReliabilityWarning, match="'b'.* neither"):
        rk.FirstExcursion(lambda a, c: swinging(a * c), LOAD, 1.0, inputs=INPUTS)
    with pytest.raises(ValueError, match="without random inputs"):
        oscillator().response_std()
    with pytest.raises(ValueError, match="without random inputs"):
        rk.excursion_sampling(oscillator(), density="shifted")


@pytest.mark.parametrize("yielding", [None, dyn.Bilinear(10.0)])
@pytest.mark.parametrize("kind", ["class", "band"])
def test_a_narrow_window_of_an_input_is_not_lost(kind, yielding, seed):
    share = 1e-5 if kind == "class" else 4e-3
    classes = stats.rv_discrete(values=([0, 1, 2], [0.6, share, 0.4 - share]))()

    def problem(law):
        def frame(a):
            soft = np.abs(a - 1) < share / 2
            return dyn.ShearBuilding([1], np.where(soft, 9.0, 40.0), yielding=yielding)

        return rk.FirstExcursion(frame, LOAD, 2.2, inputs={"a": law}, discrete=True)

    given = rk.monte_carlo(problem(1.0), n=40_000, rng=seed)
    result = rk.estimate(problem(classes if kind == "class" else rk.Uniform(0.4, 1.4)), rng=seed)
    assert abs(math.log(result.pf / (share * given.pf))) < 4.5 * math.hypot(result.cov, given.cov)


def test_a_process_pool_runs_the_batches():
    inputs, load = {"omega": rk.LogNormal(6.3, 0.6)}, dyn.WhiteNoise(1.0, 0.02, 3.0, lambda t: 1.0)
    system = functools.partial(dyn.Oscillator, damping_ratio=0.05)
    problem = rk.FirstExcursion(system, load, 1.0, inputs=inputs, discrete=True)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = rk.monte_carlo(problem, n=500, rng=0, executor=pool)
    assert remote.pf == rk.monte_carlo(problem, n=500, rng=0).pf > 0


def test_a_plot_shows_each_samples_own_limit():
    problem = oscillator(discrete=True)
    lines = rk.plot.trajectories(problem, rk.estimate(problem, rng=0), count=2).get_lines()
    assert len({line.get_ydata()[0] for line in lines if line.get_linestyle() == "--"}) == 4


@pytest.mark.parametrize("load", LOADS)
def test_a_linear_system_under_any_random_load_agrees_with_monte_carlo(load, seed):
    def problem(limit):
        return rk.FirstExcursion(
            swinging(6.0), LOADS[load], lambda a, b, c: limit + 0 * a, inputs=INPUTS
        )

    trial = problem(1.0)
    limit = np.quantile(trial.model(trial.inputs.sample(1000, rng=0)), 0.98)
    with doubts_allowed():  # so short a spectrum is biased
        sampled, counted = (
            rk.estimate(problem(limit), rng=seed),
            rk.monte_carlo(problem(limit), n=10_000, rng=seed),
        )
    assert sampled.method == "excursion_sampling"
    assert abs(math.log(sampled.pf / counted.pf)) < 4.5 * math.hypot(sampled.cov, counted.cov)
