"""Speed of first-excursion analysis: against baselines, on two threads, and as it grows."""

import functools
from collections.abc import Callable, Iterator

import dynamic_baselines as baselines
import numpy as np
from measure import COMPARISON, comparison, duration, seconds, table, verdict

import relkit as rk
from relkit import dynamics as dyn
from relkit._kernels import ISA

WIDE = ISA == "avx512"
MASS, STOREYS = 45.4e3, np.array([41.1e6, 38.5e6, 33.4e6, 25.6e6, 15.2e6])
MOVES = {"Markov": rk.AdaptiveConditional(), "splitting": rk.Splitting()}


def problem(name: str) -> rk.FirstExcursion:
    return rk.benchmarks.get(name).problem


def per_step(ours: rk.FirstExcursion, n: int, *rivals: Callable[..., np.ndarray]) -> list[float]:
    """Seconds per time step on one thread, random numbers included."""
    rng = np.random.default_rng(0)
    mean = ours.model(ours.inputs.sample(n, rng=0)).mean()
    for rival in rivals:
        peaks = rival(n, rng)
        assert abs(peaks.mean() - mean) < 7 * peaks.std() / n**0.5, (
            "a baseline solves another problem"
        )
    jobs = [lambda _, rival=rival: rival(n, rng) for rival in rivals]
    times = seconds(lambda seed: rk.monte_carlo(ours, n=n, rng=seed, threads=1), *jobs, rounds=9)
    return [time / (n * baselines.STEPS) for time in times]


def against_baselines() -> Iterator[list[str]]:
    rivals = baselines.oscillator_numpy, baselines.oscillator_numba
    ours, numpy, scalar = per_step(problem("oscillator_1.5"), 8192, *rivals)
    yield comparison("oscillator", "NumPy and `lfilter`", ours, numpy, 9 if WIDE else 6)
    yield comparison("oscillator", "scalar Numba", ours, scalar, 3 if WIDE else 2)
    frame = dyn.ShearBuilding([MASS] * 5, STOREYS, yielding=dyn.BoucWen(0.01, 0.1))
    yielding = rk.FirstExcursion(frame, problem("building_filtered_0.02").load, 1.0, discrete=True)
    ours, scalar = per_step(yielding, 2048, baselines.bouc_wen_numba(MASS, STOREYS, 0.01, 0.1))
    yield comparison("Bouc-Wen, 5 storeys", "scalar Numba", ours, scalar, 5)


def uncertain_buildings() -> Iterator[list[str]]:
    load = problem("building_filtered_0.02").load
    inputs = {
        "k": rk.Vector([rk.LogNormal(k, cov=0.1) for k in STOREYS]),
        "zeta": rk.Uniform(0.03, 0.07),
    }
    for name, law in (("linear", None), ("Bouc-Wen", dyn.BoucWen(0.01, 0.1))):

        def building(
            k: np.ndarray, zeta: float, law: dyn.BoucWen | None = law
        ) -> dyn.ShearBuilding:
            return dyn.ShearBuilding([MASS] * 5, k, zeta, yielding=law)

        both = (
            rk.FirstExcursion(building(STOREYS, 0.05), load, 1.0, discrete=True),
            rk.FirstExcursion(building, load, 1.0, inputs=inputs, discrete=True),
        )
        jobs = [lambda s, p=p: rk.monte_carlo(p, n=8192, rng=s, threads=1) for p in both]
        fixed, uncertain = (time / (8192 * baselines.STEPS) for time in seconds(*jobs))
        goal = f"2: {verdict(uncertain <= 2 * fixed)}"
        yield [name, duration(fixed), duration(uncertain), f"{uncertain / fixed:.2f}", goal]


def on_two_threads() -> Iterator[list[str]]:
    oscillator = problem("oscillator_1.5")
    runs = {"Monte Carlo": rk.monte_carlo}
    runs |= {name: functools.partial(rk.subset_simulation, move=m) for name, m in MOVES.items()}
    for name, run in runs.items():
        jobs = [lambda s, t=t, run=run: run(oscillator, n=20_000, rng=s, threads=t) for t in (1, 2)]
        one, two = seconds(*jobs, rounds=5)
        cost = run(oscillator, n=20_000, rng=0).cost
        goal = f"1.7: {verdict(one / two >= 1.7)}"
        yield [name, f"{cost:,.0f}", duration(one), duration(two), f"{one / two:.2f}", goal]


def importance_sampling() -> Iterator[list[object]]:
    for density in ("conditional", "shifted"):
        run = functools.partial(rk.excursion_sampling, density=density)
        study = rk.replicate(run, problem("oscillator_2.1"), 10, target_cov=0.05, rng=0)
        loads = [dyn.WhiteNoise(1.0, 0.02, length) for length in (30, 300)]
        systems = [
            rk.FirstExcursion(dyn.Oscillator(2 * np.pi, 0.05), load, 2.1, discrete=True)
            for load in loads
        ]
        short, long = seconds(
            *[lambda s, p=p, run=run: run(p, n=256, rng=s) for p in systems], rounds=3
        )
        most = max(result.n_evals for result in study.results)
        yield [density, most, duration(short / 256), duration(long / 256), f"{long / short:.1f}"]


def tall_building() -> Iterator[list[object]]:
    load = problem("building_filtered_0.02").load
    stiffnesses = np.linspace(2e9, 4e8, 50)
    for name, devices, run in (
        ("linear, `excursion_sampling` to 5%", None, rk.excursion_sampling),
        ("linear, `subset_simulation`", None, functools.partial(rk.subset_simulation, n=500)),
        (
            "hysteretic, `monte_carlo`",
            dyn.Hysteretic(5e7, 1e-3, 2e-3),
            functools.partial(rk.monte_carlo, n=256),
        ),
    ):
        frame = dyn.ShearBuilding([2e5] * 50, stiffnesses, devices=devices)
        tall, results = (
            rk.FirstExcursion(frame, load, 0.005 if devices else 0.008, discrete=True),
            [],
        )
        (time,) = seconds(
            lambda s, p=tall, run=run, out=results: out.append(run(p, rng=s)), rounds=1
        )
        yield [name, f"{results[0].pf:.2e}", results[0].n_evals, duration(time)]


def main() -> None:
    table("Time per step of Monte Carlo, on one thread", COMPARISON, against_baselines())
    headings = ["5 storeys", "fixed", "uncertain", "ratio", "target"]
    table("Time per step with six random inputs", headings, uncertain_buildings())
    headings = ["method", "whole trajectories", "one thread", "two", "ratio", "target"]
    table("Threads on `oscillator_1.5`, n = 20,000", headings, on_two_threads())
    headings = ["density", "most samples for 5%", "a sample, 30 s", "a sample, 300 s", "ratio"]
    table("Importance sampling on `oscillator_2.1`", headings, importance_sampling())
    table("A building of 50 storeys", ["run", "pf", "calls", "time"], tall_building())
