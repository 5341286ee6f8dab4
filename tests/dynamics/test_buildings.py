import numpy as np
import pytest
from scipy import integrate, stats

import relkit as rk
from relkit import dynamics as dyn

MASSES, STIFFNESSES = [45.4e3] * 5, [41.1e6, 38.5e6, 33.4e6, 25.6e6, 15.2e6]
LOAD = dyn.WhiteNoise(2.5e-3, 0.02, 30, dyn.RiseHoldDecay(), dyn.CloughPenzien())
RECORD = np.random.default_rng(0).normal(size=600)


def building(devices=None, stiffnesses=STIFFNESSES):
    return dyn.ShearBuilding(MASSES, stiffnesses, damping_ratio=0.05, devices=devices)


def test_the_thesis_building_has_its_first_frequency():
    assert building().natural_frequencies[0] == pytest.approx(1.2484, abs=1e-4)


@pytest.mark.parametrize(
    "integrator", [dyn.Newmark(), dyn.CentralDifference(), dyn.Newmark(0.4, 0.7)]
)
def test_devices_without_stiffness_give_the_linear_building(integrator):
    linear, limp = (
        frame.response(RECORD, 0.02, integrator=integrator)
        for frame in (building(), building(dyn.Hysteretic(0, 1e-3, 2e-3)))
    )
    assert np.allclose(limp, linear, rtol=0, atol=1e-13)


def test_the_loop_saturates_at_the_plastic_limit():
    frame = building([dyn.Hysteretic(1e6, 4.2e-3, 6e-3), None, None, None, None])
    record = 3 * np.sin(7.85 * np.arange(6000) * 0.001)
    forces, drifts = frame.device_forces(record, 0.001), frame.response(record, 0.001)
    assert (forces[:, 0].min(), forces[:, 0].max()) == pytest.approx((-6000, 6000), rel=1e-4)
    assert not forces[:, 1:].any()
    elastic = slice(np.argmax(np.abs(drifts[:, 0]) > 4.2e-3))
    assert np.allclose(forces[elastic, 0], 1e6 * drifts[elastic, 0])


def test_hysteresis_converges_to_the_differential_equations():
    mass, storey, device, onset, limit = 2.0, np.array([300.0, 200]), 150.0, 0.01, 0.02
    drifts = np.array([[1.0, 0], [-1, 1]])
    squares, shapes = np.linalg.eigh(drifts.T * storey @ drifts / mass)
    damping = mass * shapes * (2 * 0.03 * np.sqrt(squares)) @ shapes.T

    def rates(t, y):
        x, v, plastic = y.reshape(3, 2)
        stretch, speed = drifts @ x - plastic, drifts @ v
        force = drifts.T @ (storey * (drifts @ x) + device * stretch) + damping @ v
        flow = np.clip((np.sign(speed) * stretch - onset) / (limit - onset), 0, 1)
        return np.concatenate([v, -force / mass - 4 * np.cos(7 * t), speed * flow])

    times = np.arange(31) * 0.1
    exact = integrate.solve_ivp(rates, (0, 3.01), np.zeros(6), t_eval=times, rtol=1e-10, atol=1e-12)
    assert np.abs(exact.y[4]).max() > limit
    devices = dyn.Hysteretic(device, onset, limit, tolerance=1e-10)
    frame = dyn.ShearBuilding([mass] * 2, storey, 0.03, devices)
    errors = []
    for steps in (10, 40, 160):
        record = 4 * np.cos(7 * np.arange(30 * steps + 1) * 0.1 / steps)
        errors.append(
            np.abs(frame.response(record, 0.1 / steps)[::steps] - exact.y[:2].T @ drifts.T).max()
        )
    assert np.log2(np.divide(errors[:-1], errors[1:])) / 2 == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("stiffness", [1e6, 1e8])
def test_the_default_tolerance_does_not_move_pf(stiffness):
    usual, tight = (
        rk.FirstExcursion(building(dyn.Hysteretic(stiffness, 4.2e-3, 6e-3, **option)), LOAD, 0.018)
        for option in ({}, {"tolerance": 1e-12})
    )
    z = 1.5 * usual.inputs.sample(200, rng=0)
    # log pf changes about 25 times as much as the log of the peak.
    assert np.abs(usual.model(z) / tight.model(z) - 1).max() < 1e-4


def test_an_iteration_that_does_not_converge_is_reported():
    frame = building(dyn.Hysteretic(1e9, 1e-5, 2e-5, max_iterations=2))
    problem = rk.FirstExcursion(frame, LOAD, 0.02)
    with pytest.raises(rk.ModelError, match="did not converge within 2") as caught:
        rk.monte_carlo(problem, n=100, rng=0)
    with pytest.raises(rk.ModelError, match="did not converge"):
        problem.response(caught.value.x)


def test_fifty_storeys_run():
    frame = dyn.ShearBuilding([2e5] * 50, np.linspace(2e9, 4e8, 50))
    problem = rk.FirstExcursion(frame, dyn.WhiteNoise(2.5e-3, 0.02, 4), 0.012)
    result = rk.excursion_sampling(problem, n=200, rng=0)
    likeliest_event = 2 * stats.norm.sf(0.012 / problem.response_std().max())
    assert likeliest_event < result.pf < result.union_bound


def test_the_default_tolerance_serves_a_device_that_stays_far_from_its_limit(seed):
    def peaks(**options):
        device = rk.dynamics.Hysteretic(2e7, 0.001, 1.0, **options)
        building = rk.dynamics.ShearBuilding([2e4] * 3, [1e7] * 3, 0.03, device)
        problem = rk.FirstExcursion(building, rk.dynamics.WhiteNoise(0.03, 0.005, 5), 0.02)
        noise = np.random.default_rng(seed).normal(size=(40, 1001))
        return np.abs(problem.response(noise)).max(axis=(1, 2))

    assert peaks() == pytest.approx(peaks(tolerance=1e-9), rel=1e-4)


def test_the_default_tolerance_serves_very_fine_steps(seed):
    def peaks(**options):
        device = dyn.Hysteretic(3e7, 3e-3, 3e-3, **options)
        frame = dyn.ShearBuilding([45e3] * 3, [41e6, 33e6, 15e6], devices=device)
        problem = rk.FirstExcursion(frame, dyn.WhiteNoise(0.03, 2e-4, 2), 0.02)
        noise = np.random.default_rng(seed).normal(size=(20, 10_001))
        return np.abs(problem.response(noise)).max(axis=(1, 2))

    assert peaks() == pytest.approx(peaks(tolerance=1e-10), rel=2e-4)
