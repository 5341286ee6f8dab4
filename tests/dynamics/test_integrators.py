import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import relkit as rk
from relkit import dynamics as dyn

OMEGA, ZETA = 5.0, 0.1
MASS = np.array([[2.0, 0.3, 0], [0.3, 1, 0.1], [0, 0.1, 1.5]])
STIFFNESS = np.array([[90.0, -40, 0], [-40, 70, -30], [0, -30, 30]])
DAMPING = np.diag([2.0, 0.1, 0.6])  # not classical
LOAD, OUTPUT = np.array([[1.0, 0], [0, 2], [-1, 1]]), np.array([[1.0, -1, 0], [0, 0, 2]])


def first_order(damping):
    inverse = np.linalg.inv(MASS)
    a = np.block([[np.zeros((3, 3)), np.eye(3)], [-inverse @ STIFFNESS, -inverse @ damping]])
    b = np.vstack([np.zeros((3, 2)), inverse @ LOAD])
    return a, b, np.hstack([OUTPUT, np.zeros((2, 3))]), np.zeros((2, 2))


def orders(error):
    errors = [error(dt) for dt in (0.004, 0.002, 0.001)]
    return np.log2(np.divide(errors[:-1], errors[1:]))


SCHEMES = [
    (dyn.Newmark(), 2),
    (dyn.Newmark(beta=1 / 6), 2),
    (dyn.CentralDifference(), 2),
    (dyn.Newmark(beta=0.3025, gamma=0.6), 1),
]


@pytest.mark.parametrize(("integrator", "order"), SCHEMES, ids=str)
def test_a_sudden_load_converges_to_the_closed_form(integrator, order):
    def error(dt):
        t, damped = np.arange(round(3 / dt) + 1) * dt, OMEGA * np.sqrt(1 - ZETA**2)
        swing = np.cos(damped * t) + ZETA * OMEGA / damped * np.sin(damped * t)
        exact = (1 - np.exp(-ZETA * OMEGA * t) * swing) / OMEGA**2
        x = dyn.Oscillator(OMEGA, ZETA).response(np.ones_like(t), dt, integrator=integrator)
        return np.abs(x[:, 0] - exact).max()

    assert orders(error) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("integrator", "order"), SCHEMES, ids=str)
def test_a_coupled_structure_converges_to_lsim(integrator, order):
    structure = dyn.LinearStructure(MASS, STIFFNESS, damping=DAMPING, load=LOAD, output=OUTPUT)

    def error(dt):
        t = np.arange(round(2 / dt) + 1) * dt
        record = np.column_stack([np.cos(3 * t), t])
        exact = signal.lsim(first_order(DAMPING), record, t)[1]
        return np.abs(structure.response(record, dt, integrator=integrator) - exact).max()

    assert orders(error) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("damping", [DAMPING, 0.2 * MASS + 0.01 * STIFFNESS])
def test_exact_discretisation_equals_lsim_at_any_step(damping):
    record, t = np.random.default_rng(0).normal(size=(200, 2)), np.arange(200) * 0.3
    exact = signal.lsim(first_order(damping), record, t)[1]
    structure = dyn.LinearStructure(MASS, STIFFNESS, damping=damping, load=LOAD, output=OUTPUT)
    state_space = dyn.StateSpace(*first_order(damping))
    for system in (structure, state_space):
        assert np.allclose(system.response(record, 0.3, integrator=dyn.Exact()), exact, atol=1e-11)
    assert np.allclose(structure.response(record, 0.3), state_space.response(record, 0.3))


@given(st.integers(1, 5), st.integers(1, 3), st.integers(1, 3), st.integers(0, 99))
def test_any_state_space_equals_lsim(states, loads, outputs, seed):
    rng = np.random.default_rng(seed)
    shapes = (states, states), (states, loads), (outputs, states), (outputs, loads)
    matrices = [rng.normal(size=shape) * (rng.random(shape) < 0.6) for shape in shapes]
    record, t = rng.normal(size=(40, loads)), np.arange(40) * 0.05
    response = dyn.StateSpace(*matrices).response(record, 0.05, integrator=dyn.Exact())
    assert np.allclose(response, signal.lsim(matrices, record, t)[1].reshape(40, outputs))


@pytest.mark.parametrize("soil", [dyn.KanaiTajimi(12, 0.5), dyn.CloughPenzien(12, 0.5, 2, 0.7)])
def test_filters_have_their_transfer_functions(soil):
    numerator, denominator = [12, 144], [1, 12, 144]
    if isinstance(soil, dyn.CloughPenzien):
        numerator, denominator = [12, 144, 0, 0], np.polymul(denominator, [1, 2.8, 4])
    load = dyn.WhiteNoise(0.3, 0.02, 5, lambda t: 1 if t < 2 else 0.5, soil)
    problem = rk.FirstExcursion(dyn.Oscillator(OMEGA, ZETA), load, 1, integrator=dyn.Exact())
    z = problem.inputs.sample(1, rng=0)[0]
    noise = np.where(load.times < 2, 1, 0.5) * np.sqrt(2 * np.pi * 0.3 / 0.02) * z
    ground = signal.lsim((numerator, denominator), noise, load.times)[1]
    both = numerator, np.polymul(denominator, [1, 2 * ZETA * OMEGA, OMEGA**2])
    assert np.allclose(problem.excitation(z)[:, 0], ground)
    assert np.allclose(problem.response(z)[:, 0], signal.lsim(both, noise, load.times)[1])


def test_truncation_keeps_the_lowest_modes():
    full = dyn.LinearStructure(MASS, STIFFNESS, damping_ratio=0.02)
    first = dyn.LinearStructure(MASS, STIFFNESS, damping_ratio=0.02, modes=1)
    squares = np.sort(np.linalg.eigvals(np.linalg.solve(MASS, STIFFNESS)))
    assert full.natural_frequencies == pytest.approx(np.sqrt(squares) / (2 * np.pi))
    record, shape = np.sin(np.arange(300) * 0.1), full.mode_shapes[:, 0]
    modal = dyn.Oscillator(np.sqrt(squares[0]), 0.02).response(record, 0.02)
    assert np.allclose(first.response(record, 0.02), modal * shape * -(shape @ MASS).sum())


def test_an_unstable_step_is_refused():
    oscillator, explicit = dyn.Oscillator(100, 0.0), dyn.CentralDifference()
    assert np.abs(oscillator.response(np.ones(5000), 0.0199, integrator=explicit)).max() < 3e-4
    with pytest.raises(ValueError, match=r"unstable at dt=0\.0201"):
        oscillator.response(np.ones(5), 0.0201, integrator=explicit)
    with pytest.raises(ValueError, match="unstable"):
        oscillator.response(np.ones(5), 0.001, integrator=dyn.Newmark(gamma=0.4))


def beam(elements, rotary_inertia, clamped=True):
    h = 10 / elements
    pattern = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    stiffness = np.zeros((2 * elements + 2,) * 2)
    for i in range(0, 2 * elements, 2):
        stiffness[i : i + 4, i : i + 4] += 2e7 / h**3 * pattern * np.outer(*[[1, h, 1, h]] * 2)
    mass, free = np.diag([1000 * h, rotary_inertia] * (elements + 1)), slice(2 * clamped, None)
    return mass[free, free], stiffness[free, free]


@pytest.mark.parametrize("penalty", [1e18, 1e20, 1e30])
@pytest.mark.parametrize("inertia", [1.0, 1e-8, 1e-12, 1e-19])
def test_token_masses_and_penalty_supports_leave_the_response_right(inertia, penalty):
    mass, stiffness = beam(20, inertia)
    exact = np.linalg.eigvals(np.linalg.solve(stiffness, mass)).real.max() ** -0.5 / (2 * np.pi)
    mass, stiffness = beam(20, inertia, clamped=False)
    stiffness[[0, 1], [0, 1]] += penalty
    tip = np.eye(len(mass))[-2]
    found = dyn.LinearStructure(mass, stiffness, damping_ratio=0.7, load=tip, output=tip)
    assert found.natural_frequencies[0] == pytest.approx(exact, rel=1e-7)
    settled = found.response(np.linspace(0, 2, 1000).clip(0, 1), 0.02)[-1, 0]
    assert settled == pytest.approx(10**3 / (3 * 2e7), rel=1e-5)


def test_free_bodies_and_fine_meshes_are_accepted_and_rigid_storeys_not():
    free = dyn.LinearStructure(*beam(30, 0.1, clamped=False), damping_ratio=0.05)
    assert np.count_nonzero(free.natural_frequencies == 0) == 2
    fine = dyn.LinearStructure(*beam(100, 0.1), damping_ratio=0.05, modes=5)
    assert fine.natural_frequencies[0] == pytest.approx(3.516 * 2**0.5 / (2 * np.pi), rel=0.02)
    loose = dyn.LinearStructure(MASS, [[2, -1, 0], [-1, 1, 0], [0, 0, 0]], damping_ratio=0.05)
    assert np.count_nonzero(loose.natural_frequencies == 0) == 1
    with pytest.raises(ValueError, match="Join rigid parts"):
        dyn.LinearStructure(np.eye(2), [[1e6 + 1e20, -1e20], [-1e20, 1e20]], damping_ratio=0.05)
    with pytest.raises(ValueError, match="as good as rigid"):
        dyn.ShearBuilding([4e4] * 3, [4e7, 1e25, 3e7])


def test_damping_in_percent_is_warned_of():
    with pytest.warns(rk.ReliabilityWarning, match="give 0.05"):
        dyn.Oscillator(6.28, 5)
