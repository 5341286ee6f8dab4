"""The first-excursion examples of Oswald (2008), sections 4.2 and 4.4.3. Names end in the limit."""

import functools
import math
from collections.abc import Callable

from relkit import dynamics as dyn
from relkit._types import Floats
from relkit.benchmarks.benchmark import Benchmark
from relkit.dynamics.excursion import FirstExcursion

_MASSES = [45.4e3] * 5
_STIFFNESSES = [41.1e6, 38.5e6, 33.4e6, 25.6e6, 15.2e6]
_SAMPLED = "importance sampling with 100,000 samples, checked by Monte Carlo"
# Their reference values are those of the source's own time step.
_as_published = functools.partial(FirstExcursion, discrete=True)


def _earthquake(soil: dyn.KanaiTajimi | None) -> dyn.WhiteNoise:
    return dyn.WhiteNoise(2.5e-3, 0.02, 30.0, dyn.RiseHoldDecay(), soil)


def oscillator(limit: float) -> FirstExcursion:
    return _as_published(dyn.Oscillator(2 * math.pi, 0.05), dyn.WhiteNoise(1.0, 0.02, 30.0), limit)


def building(limit: float) -> FirstExcursion:
    return _as_published(dyn.ShearBuilding(_MASSES, _STIFFNESSES), _earthquake(None), limit)


def building_filtered(limit: float) -> FirstExcursion:
    frame = dyn.ShearBuilding(_MASSES, _STIFFNESSES)
    return _as_published(frame, _earthquake(dyn.CloughPenzien()), limit)


def building_hysteretic(limit: float) -> FirstExcursion:
    frame = dyn.ShearBuilding(_MASSES, _STIFFNESSES, devices=dyn.Hysteretic(1e6, 4.2e-3, 6e-3))
    return _as_published(frame, _earthquake(dyn.CloughPenzien()), limit)


def _accumulate(state: Floats, load: Floats, t: float) -> Floats:
    return state + abs(load)


def running_sum(limit: float) -> FirstExcursion:
    standard_normal = dyn.WhiteNoise(0.02 / (2 * math.pi), 0.02, 2.0)
    return _as_published(dyn.CausalSystem(_accumulate), standard_normal, limit)


def _build(
    problem: Callable[[float], FirstExcursion], limit: float, pf: float, method: str, cov: float
) -> Benchmark:
    return Benchmark(problem(limit), pf, f"{method}; the system is that of Oswald (2008)", cov)


_REFERENCES: list[tuple[Callable[[float], FirstExcursion], str, float, dict[float, float]]] = [
    (oscillator, _SAMPLED, 0.005, {1.2: 9.57e-2, 1.5: 4.855e-3, 1.8: 1.066e-4, 2.1: 1.091e-6}),
    (building, _SAMPLED, 0.005, {0.016: 6.64e-3, 0.020: 3.515e-5, 0.024: 5.063e-8}),
    (building_filtered, _SAMPLED, 0.005, {0.020: 1.470e-3, 0.025: 3.428e-6, 0.030: 1.860e-9}),
    (building_filtered, _SAMPLED, 0.005, {0.040: 7.84e-18}),
    (building_hysteretic, "Monte Carlo with 1,000,000 samples", 0.015, {0.018: 4.45e-3}),
    (building_hysteretic, "Monte Carlo with 1,000,000 samples", 0.045, {0.020: 4.94e-4}),
    (running_sum, "numerical convolution", 0.0, {100: 1.0709e-3, 105: 6.806e-5, 110: 2.729e-6}),
]

ALL: dict[str, Callable[[], Benchmark]] = {
    f"{problem.__name__}_{limit:g}": functools.partial(_build, problem, limit, pf, method, cov)
    for problem, method, cov, values in _REFERENCES
    for limit, pf in values.items()
}
