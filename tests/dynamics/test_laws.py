"""Yielding storeys and dampers, against SciPy's integrator on equations written out here."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg

import relkit as rk
from relkit import dynamics as dyn

MASSES, STIFFNESSES = np.array([4e4, 3e4, 2e4]), np.array([3e7, 2.5e7, 1.5e7])
KINDS = "drift", "displacement", "acceleration", "shear"
DURATION = 1.6


def ground(t):
    return 6 * np.sin(9 * t) * np.minimum(t / 0.4, 1) ** 2 + 2 * np.sin(23 * t) * np.sin(t) ** 2


def exact(times, law=None, hardening=1.0, c=0.0, alpha=1.0):
    """All four kinds of output. `law(z, v)` is the rate of z."""
    drift = np.eye(3) - np.eye(3, k=-1)
    squares, shapes = linalg.eigh(drift.T * STIFFNESSES @ drift, np.diag(MASSES))
    weighted = MASSES[:, None] * shapes
    damping = weighted * (2 * 0.03 * np.sqrt(squares)) @ weighted.T

    def absolute(x, v, z):
        speed = drift @ v
        storeys = STIFFNESSES * (hardening * (drift @ x) + (1 - hardening) * z)
        storeys = storeys + c * np.abs(speed) ** alpha * np.sign(speed)
        return -(drift.T @ storeys + damping @ v) / MASSES

    def rates(t, state):
        x, v, z = state.reshape(3, 3)
        return np.r_[v, absolute(x, v, z) - ground(t), law(z, drift @ v) if law else 0 * z]

    states = integrate.solve_ivp(
        rates, times[[0, -1]], np.zeros(9), t_eval=times, rtol=1e-8, atol=1e-11, first_step=1e-3
    ).y.T.reshape(-1, 3, 3)
    x, acceleration = states[:, 0], np.array([absolute(*state) for state in states])
    shear = -np.cumsum((acceleration * MASSES)[:, ::-1], axis=1)[:, ::-1]
    return np.hstack([x @ drift.T, x, acceleration, shear])


def bouc_wen(y, n, beta=0.5, gamma=0.5):
    return lambda z, v: v * (1 - np.abs(z / y) ** n * (beta * np.sign(v * z) + gamma))


def bilinear(y):
    return lambda z, v: v * ((np.abs(z) < y) | (v * z < 0))


CASES = {
    "linear": ({}, {}),
    "linear dampers": ({"dampers": dyn.Viscous([4e5, 0, 1e5])}, {"c": np.array([4e5, 0, 1e5])}),
    "bilinear": ({"yielding": dyn.Bilinear(0.01, 0.1)}, {"law": bilinear(0.01), "hardening": 0.1}),
    "Bouc-Wen": (
        {"yielding": dyn.BoucWen(0.01, 0.1)},
        {"law": bouc_wen(0.01, 2), "hardening": 0.1},
    ),
    "Bouc-Wen 1": (
        {"yielding": dyn.BoucWen(0.01, 0.2, 1, 0.9, 0.3)},
        {"law": bouc_wen(0.01, 1, 0.9, 0.3), "hardening": 0.2},
    ),
    "isolator": (
        {"yielding": [dyn.BoucWen(0.005, 0.1, 3.5, 0.3, 0.7), None, None]},
        {"law": bouc_wen(0.005, 3.5, 0.3, 0.7), "hardening": np.array([0.1, 1, 1])},
    ),
    "viscous": ({"dampers": dyn.Viscous(1e5, 0.6)}, {"c": 1e5, "alpha": 0.6}),
    "quadratic": ({"dampers": dyn.Viscous(1e6, 2)}, {"c": 1e6, "alpha": 2}),
    "all": (
        {
            "yielding": dyn.BoucWen([0.01, 0.008, 0.006], 0.1),
            "dampers": [dyn.Viscous(1e5, 0.7), dyn.Viscous(2e5), None],
        },
        {
            "law": bouc_wen(np.array([0.01, 0.008, 0.006]), 2),
            "hardening": 0.1,
            "c": np.array([1e5, 2e5, 0]),
            "alpha": np.array([0.7, 1, 1]),
        },
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_every_output_converges_at_second_order(name):
    building = dyn.ShearBuilding(MASSES, STIFFNESSES, 0.03, outputs=KINDS, **CASES[name][0])
    truth = exact(np.linspace(0, DURATION, 101), **CASES[name][1])
    errors = []
    for finer in (1, 8):
        times = np.linspace(0, DURATION, 100 * finer + 1)
        response = building.response(ground(times), times[1])[::finer]
        errors.append(np.sqrt(np.mean((response - truth) ** 2, axis=0)) / truth.std(axis=0))
    assert errors[1].max() < 8e-3
    assert np.log(errors[0] / errors[1]).min() / np.log(8) > 1.7


def test_a_storey_that_never_yields_is_linear():
    record = ground(np.arange(200) * 0.01) + 1
    linear, stiff = (
        dyn.ShearBuilding(MASSES, STIFFNESSES, yielding=law, outputs=KINDS).response(record, 0.01)
        for law in (None, dyn.Bilinear(10.0))
    )
    np.testing.assert_allclose(stiff / linear.std(axis=0), linear / linear.std(axis=0), atol=1e-8)


def test_devices_work_beside_the_other_parts():
    record, device = ground(np.arange(400) * 0.004), dyn.Hysteretic(1e7, 0.004, 0.006)
    alone = dyn.ShearBuilding(MASSES, STIFFNESSES, devices=device)
    beside = dyn.ShearBuilding(
        MASSES, STIFFNESSES, devices=device, yielding=dyn.Bilinear(10.0),
        dampers=dyn.Viscous(0.0, 0.5), outputs=("shear", "drift"),
    )  # fmt: skip
    drifts = alone.response(record, 0.004)
    np.testing.assert_allclose(beside.response(record, 0.004)[:, 3:], drifts, atol=1e-6)
    forces = alone.device_forces(record, 0.004)
    np.testing.assert_allclose(beside.device_forces(record, 0.004), forces, atol=10)


@settings(max_examples=60)
@given(
    storeys=st.integers(1, 12),
    alpha=st.floats(0.05, 3),
    log_c=st.floats(2, 9),
    log_yield=st.floats(-4, -1),
    dt=st.sampled_from([0.002, 0.01, 0.03]),
    seed=st.integers(0, 100),
)
def test_the_iteration_converges_and_no_storey_passes_its_strength(
    storeys, alpha, log_c, log_yield, dt, seed
):
    rng, strength = np.random.default_rng(seed), 3e7 * 10**log_yield
    record = rng.standard_normal(150) * np.minimum(np.arange(150) / 40, 1) ** 2 / np.sqrt(dt)
    record[100:] = 0
    frame = {"yielding": dyn.Bilinear(10**log_yield), "outputs": "shear"}
    dampers = dyn.Viscous(10**log_c * rng.uniform(0, 1, storeys), alpha)
    damped = dyn.ShearBuilding([4e4] * storeys, 3e7, dampers=dampers, **frame)
    assert np.isfinite(damped.response(record, dt)).all()
    shear = dyn.ShearBuilding([4e4] * storeys, 3e7, 0.0, **frame).response(record, dt)
    assert np.abs(shear).max() < 1.003 * strength


def test_limits_may_be_given_by_kind():
    building = dyn.ShearBuilding(MASSES, STIFFNESSES, outputs=("drift", "acceleration"))
    load = dyn.WhiteNoise(0.01, 0.01, 2.0)
    by_kind = rk.FirstExcursion(building, load, {"acceleration": [5, 6, np.inf], "drift": 0.02})
    listed = rk.FirstExcursion(building, load, [0.02, 0.02, 0.02, 5, 6, np.inf])
    x = listed.inputs.sample(5, rng=1)
    np.testing.assert_array_equal(by_kind.model(x), listed.model(x))
    with pytest.raises(ValueError, match="outputs are"):
        rk.FirstExcursion(building, load, {"drift": 0.02})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dyn.Bilinear(0.0), "yield_drift must be positive"),
        (lambda: dyn.Bilinear(0.01, 10), "hardening must lie between 0 and 1"),
        (lambda: dyn.BoucWen(0.01, exponent=0.5), "exponent must lie between"),
        (lambda: dyn.Viscous([1, -1]), "coefficient must not be negative"),
        (lambda: dyn.ShearBuilding([1], 1, yielding=dyn.BoucWen(1, gamma=-1)), "never yield"),
        (lambda: dyn.ShearBuilding([1], 1, dampers=dyn.Viscous([1, 2])), "one for each storey"),
        (lambda: dyn.ShearBuilding([1], 1, outputs="moment"), "outputs must be one of"),
        (lambda: dyn.ShearBuilding([1], 1, yielding=dyn.Viscous(1)), "Bilinear or BoucWen"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
