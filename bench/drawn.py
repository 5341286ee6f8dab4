"""Problems for timing, drawn from a seed."""

import dynamic_baselines
import numpy as np
from numpy.random import Generator

import relkit as rk
from relkit import dynamics as dyn


def bent_plane(rng: Generator, d: int) -> rk.Problem:
    """On standard normal inputs, at a pf between about 1e-10 and 1e-6."""
    direction, bend = rng.standard_normal(d), rng.uniform(-0.05, 0.05)
    direction /= np.linalg.norm(direction)
    return rk.Problem(
        rk.StandardNormal(d),
        lambda x: x @ direction + bend * x[:, 0] ** 2,
        exceeds=rng.uniform(4.8, 6.3),
    )


def at_its_limit(rng: Generator, system: object, load: object) -> rk.FirstExcursion:
    """With a limit between 3.5 and 5.5 standard deviations above the mean peak."""
    trial = rk.FirstExcursion(system, load, 1.0)
    peaks = trial.model(trial.inputs.sample(200, rng=rng))
    return rk.FirstExcursion(
        system, load, peaks.mean() + rng.uniform(3.5, 5.5) * peaks.std(), discrete=True
    )


def oscillator(rng: Generator) -> rk.FirstExcursion:
    system = dyn.Oscillator(rng.uniform(3, 10), rng.uniform(0.02, 0.1))
    return at_its_limit(rng, system, dyn.WhiteNoise(rng.uniform(0.5, 2), 0.02, 30))


def building(rng: Generator, storeys: int) -> rk.FirstExcursion:
    stiffnesses = np.sort(rng.uniform(3e6, 1e7, storeys))[::-1] * storeys
    frame = dyn.ShearBuilding(rng.uniform(3e4, 6e4, storeys), stiffnesses, rng.uniform(0.02, 0.07))
    return at_its_limit(rng, frame, rk.benchmarks.get("building_0.02").problem.load)


def hysteretic(rng: Generator) -> tuple[rk.FirstExcursion, dynamic_baselines.Building]:
    mass, device, onset = rng.uniform([3e4, 5e5, 2e-3], [6e4, 5e6, 5e-3])
    storeys, limit = np.sort(rng.uniform(1.5e7, 5e7, 5))[::-1], onset * rng.uniform(1.2, 2)
    frame = dyn.ShearBuilding([mass] * 5, storeys, devices=dyn.Hysteretic(device, onset, limit))
    load = rk.benchmarks.get("building_hysteretic_0.018").problem.load
    twin = dynamic_baselines.Building(mass, tuple(storeys), device, onset, limit)
    return rk.FirstExcursion(frame, load, 0.02, discrete=True), twin
