"""What the time step, the modes and a spectrum's filter do to pf. The truths are good to 3%."""

import math

import numpy as np
import pytest
from helpers import doubts_allowed

import relkit as rk
from relkit import dynamics as dyn
from relkit.dynamics.continuous import Continuous
from relkit.dynamics.excitations import forcing_of
from relkit.dynamics.systems import stand_ins_of, untruncated

MASSES, STIFFNESSES = [45.4e3] * 5, np.array([41.1e6, 38.5e6, 33.4e6, 25.6e6, 15.2e6])
DRIFTS = np.eye(5) - np.eye(5, k=-1)


def quake(dt, duration=15.0, envelope=None):
    return dyn.WhiteNoise(2.5e-3, dt, duration, envelope, dyn.CloughPenzien())


def five_hertz(direct=0.0):
    omega = 10 * math.pi
    return dyn.StateSpace([[0, 1], [-(omega**2), -0.1 * omega]], [0, 1], [1, 0], direct)


def with_damper(modes):
    stiffness = DRIFTS.T * STIFFNESSES @ DRIFTS
    damping = 0.002 * stiffness + np.diag([1e7, 0, 0, 0, 0])
    return dyn.LinearStructure(
        np.diag(MASSES), stiffness, damping=damping, output=DRIFTS, modes=modes
    )


def building(dt, **options):
    frame = dyn.ShearBuilding(MASSES, STIFFNESSES, **options)
    return rk.FirstExcursion(frame, quake(dt, 30.0, dyn.RiseHoldDecay(4, 20)), 0.025)


def stiff(dt):
    return rk.FirstExcursion(dyn.Oscillator(20 * math.pi, 0.02), quake(dt), 1.5e-3)


def state_space(dt):
    return rk.FirstExcursion(five_hertz(), dyn.WhiteNoise(1, dt, 10), 0.16)


@pytest.mark.parametrize(
    ("problem", "dt", "pf"),
    [
        (stiff, 0.02, 1.09e-3),
        (state_space, 0.05, 2.5e-4),
        (building, 0.05, 4.4e-6),
        (building, 0.1, 4.4e-6),
    ],
)
def test_a_coarse_step_is_flagged_with_its_bias_and_a_step_that_will_do(problem, dt, pf, seed):
    with pytest.warns(rk.ReliabilityWarning, match="too coarse.* Use dt="):
        coarse = rk.estimate(problem(dt), target_cov=0.02, rng=seed)
    assert not coarse.converged
    assert coarse.pf * coarse.bias.factor == pytest.approx(pf, rel=0.25)
    fine = rk.estimate(problem(coarse.bias.dt), target_cov=0.02, rng=seed)
    assert fine.bias.factor < 1.25
    assert fine.pf * fine.bias.factor == pytest.approx(pf, rel=0.15)
    assert "the true pf is about" in str(fine)


def test_too_few_modes_are_flagged(seed):
    with pytest.warns(rk.ReliabilityWarning, match="Keep more modes"):
        result = rk.estimate(rk.FirstExcursion(with_damper(3), quake(0.01), 0.022), rng=seed)
    assert result.pf * result.bias.factor == pytest.approx(3.2e-5, rel=0.35)
    assert result.bias.time_step < 1.2
    assert (
        rk.estimate(rk.FirstExcursion(with_damper(5), quake(0.01), 0.022), rng=seed).bias.modes == 1
    )


def test_modes_beyond_the_reference_count_by_their_static_response():
    strain = np.eye(200) - np.eye(200, k=-1)
    rod = dyn.LinearStructure(
        np.eye(200), 1e7 * strain.T @ strain, damping_ratio=0.05, load=np.eye(200)[-1],
        output=strain[-1], modes=5,
    )  # fmt: skip
    kept, whole = stand_ins_of(rod)[0], untruncated(rod)
    static = [-(each.c @ np.linalg.solve(each.a, each.b)).item() for each in (kept, whole)]
    assert whole.size < 200
    assert static[0] < 0.1 * static[1]
    assert static[1] == pytest.approx(1e-7)


def test_unfiltered_noise_in_an_output_is_ill_posed():
    problem = rk.FirstExcursion(five_hertz(1e-4), dyn.WhiteNoise(1, 0.002, 2), 0.16)
    with pytest.warns(rk.ReliabilityWarning, match="ill-posed"):
        assert rk.excursion_sampling(problem, rng=0).bias.factor == math.inf
    assert rk.estimate(rk.FirstExcursion(five_hertz(1e-4), quake(0.002, 2), 0.012), rng=0).converged


def test_a_discrete_problem_has_none():
    problem = rk.FirstExcursion(five_hertz(), dyn.WhiteNoise(1, 0.05, 10), 0.16, discrete=True)
    assert rk.estimate(problem, rng=0).bias is None


@pytest.mark.parametrize("omega", [0.3, 6.0, 3e3, 1e6])
def test_variances_in_continuous_time_hold_for_any_stiffness(omega):
    zeta, load = 0.05, dyn.WhiteNoise(2.0, 0.05, 10.0)
    found = Continuous(stand_ins_of(dyn.Oscillator(omega, zeta))[0], forcing_of(load)).variances
    t, root = load.times, math.sqrt(1 - zeta**2)
    angle, slant = root * omega * t, zeta / root
    left = np.exp(-2 * zeta * omega * t) * (
        1 + slant * np.sin(2 * angle) + 2 * (slant * np.sin(angle)) ** 2
    )
    np.testing.assert_allclose(found[:, 0], math.pi / (zeta * omega**3) * (1 - left), rtol=1e-6)


def test_a_rough_response_converges_with_the_root_of_the_step(seed):
    """A Brownian motion passes a level twice as often as it ends beyond it."""
    walk = dyn.StateSpace([[0.0]], [1], [1])
    for dt in (1e-2, 1e-3):
        load = dyn.WhiteNoise(1 / (2 * math.pi), dt, 1.0)
        result = rk.excursion_sampling(
            rk.FirstExcursion(walk, load, 3.0, two_sided=False), n=20_000, rng=seed
        )
        assert result.pf * result.bias.factor == pytest.approx(
            math.erfc(3 / math.sqrt(2)), rel=0.15
        )


def test_paired_runs_agree_with_the_computed_bias(seed):
    def bias(dt, yielding):
        frame = dyn.ShearBuilding([1e4], [4e7], 0.02, yielding=yielding)
        return rk.estimate(rk.FirstExcursion(frame, quake(dt, 5.0), 1.4e-3), rng=seed).bias

    assert bias(0.002, dyn.Bilinear(1.0)).factor == pytest.approx(
        bias(0.002, None).factor, abs=0.15
    )
    with pytest.warns(rk.ReliabilityWarning, match="too coarse"):
        paired, computed = bias(0.01, dyn.Bilinear(1.0)), bias(0.01, None)
    assert math.log(paired.factor) == pytest.approx(math.log(computed.factor), rel=0.5)
    assert paired.dt <= 0.004


def test_an_output_that_fails_only_at_a_finer_step_is_noticed(seed):
    frame = dyn.ShearBuilding([1e4, 10], [4e8, 400], 0.02, yielding=dyn.Bilinear(1.5, 0.5))
    problem = rk.FirstExcursion(frame, dyn.WhiteNoise(1, 0.02, 5), [0.0135, 1.7])
    with pytest.warns(rk.ReliabilityWarning, match="too coarse"):
        rk.subset_simulation(problem, rng=seed)


def test_a_step_function_is_refined_if_it_takes_dt(seed):
    def step(state, load, t, dt):
        x, v = state.T
        v = v + dt * (load - 0.6 * v - 40 * x)
        return np.column_stack([x + dt * v, v])

    def run(function, dt):
        system = dyn.CausalSystem(function, [0, 0], outputs=0)
        return rk.monte_carlo(
            rk.FirstExcursion(system, dyn.WhiteNoise(1, dt, 2), 1.1), n=20_000, rng=seed
        )

    assert run(step, 0.01).bias.factor == pytest.approx(1, abs=0.2)
    with pytest.warns(rk.ReliabilityWarning, match="too coarse"):
        assert run(step, 0.25).bias.factor < 1
    unknown = run(lambda state, load, t: step(state, load, t, 0.02), 0.02)
    assert math.isnan(unknown.bias.time_step)
    assert "not known" in str(unknown)


def test_an_uncertain_system_has_the_bias_of_those_that_fail(seed):
    def run(dt):
        inputs = {"omega": rk.LogNormal(30, 3)}
        load = dyn.WhiteNoise(1, dt, 5)
        problem = rk.FirstExcursion(
            lambda omega: dyn.Oscillator(omega, 0.05), load, 0.22, inputs=inputs
        )
        return rk.estimate(problem, target_cov=0.03, rng=seed)

    with pytest.warns(rk.ReliabilityWarning, match="too coarse"):
        coarse = run(0.03)
    fine = run(coarse.bias.dt)
    assert coarse.pf * coarse.bias.factor == pytest.approx(fine.pf * fine.bias.factor, rel=0.3)


@pytest.mark.parametrize("yielding", [None, dyn.Bilinear(10.0)])
def test_inputs_that_fail_only_at_a_finer_step_count(yielding, seed):
    """A soft frame fails by its drift, a stiff one by its shear. A coarse step hides the second."""

    def run(dt):
        def frame(omega):
            return dyn.ShearBuilding([1], omega**2, yielding=yielding, outputs=("drift", "shear"))

        inputs, load = {"omega": rk.LogNormal(25, cov=0.4)}, dyn.WhiteNoise(1, dt, 6)
        problem = rk.FirstExcursion(frame, load, [1.1, 190], inputs=inputs)
        return rk.estimate(problem, target_cov=0.15, rng=seed)

    with pytest.warns(rk.ReliabilityWarning, match="too coarse"):
        coarse = run(0.02)
    assert coarse.bias.dt <= 0.005
    assert 3 < coarse.bias.factor < 30  # 6.6 by quadrature over exact covariances


def test_a_failure_that_noise_does_not_govern_is_refined_too(seed):
    def mount(force):
        def step(state, load, t, dt):
            x, v = state.T
            v = v + dt * (load + force * np.sin(19 * t) - 1.2 * v - 400 * x)
            return np.column_stack([x + dt * v, v])

        return dyn.CausalSystem(step, [0, 0], outputs=0)

    def run(dt):
        inputs, load = {"force": rk.LogNormal(1, cov=0.2)}, dyn.WhiteNoise(1e-6, dt, 3)
        problem = rk.FirstExcursion(mount, load, 0.037, inputs=inputs, discrete=dt < 0.01)
        return rk.monte_carlo(problem, n=20_000, rng=seed)

    fine = run(0.003)
    with pytest.warns(rk.ReliabilityWarning, match="too coarse"):
        coarse = run(0.03)
    assert math.log(coarse.bias.factor) == pytest.approx(math.log(fine.pf / coarse.pf), rel=0.5)


def test_the_edges_of_an_envelope_count(seed):
    def run(dt, **options):
        load = dyn.WhiteNoise(1, dt, 2.0, lambda t: 1.0 * (0.999 < t < 1.101))
        problem = rk.FirstExcursion(dyn.Oscillator(6, 0.05), load, 0.55, **options)
        return rk.excursion_sampling(problem, target_cov=0.02, rng=seed)

    with pytest.warns(rk.ReliabilityWarning, match="too coarse"):
        coarse = run(0.02)
    assert coarse.pf * coarse.bias.factor == pytest.approx(run(2e-4, discrete=True).pf, rel=0.3)


def test_inputs_that_excite_only_a_dropped_mode_count(seed):
    def run(modes):
        beam = dyn.LinearStructure(
            np.eye(2),
            np.diag([1e2, 16e2]),
            damping_ratio=0.02,
            load=[1, 1],
            output=[1, 16],
            modes=modes,
        )

        def load(omega):
            return dyn.WhiteNoise(1e-2, 0.005, 4.0, filter=dyn.KanaiTajimi(omega, 0.05))

        problem = rk.FirstExcursion(beam, load, 1.2, inputs={"omega": rk.Uniform(6, 45)})
        return rk.estimate(problem, rng=seed)

    with pytest.warns(rk.ReliabilityWarning, match="Keep more modes"):
        few = run(1)
    with doubts_allowed():
        assert math.log(few.bias.factor) == pytest.approx(math.log(run(2).pf / few.pf), rel=0.1)
