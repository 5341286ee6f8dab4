"""Speed on problems that are drawn from a seed, and on which nothing was tuned."""

import functools
from collections.abc import Callable, Iterator

import baselines
import drawn
import dynamic_baselines
import families
import numpy as np
import openturns as ot
from dynamics import per_step
from measure import SEED, seconds, table, verdict
from numpy.random import Generator

import relkit as rk

CASES = 5
# A ratio of times and, for subset simulation, the same with its check.
Ratios = tuple[float, ...]
timed = functools.partial(seconds, rounds=3)


def beside(problem: rk.Problem, rival: Callable[[int], object], **options: object) -> Ratios:
    run = functools.partial(rk.subset_simulation, problem, **options)
    theirs, *ours = timed(rival, lambda s: run(check=False, rng=s), lambda s: run(rng=s))
    return tuple(theirs / each for each in ours)


def many_inputs(rng: Generator) -> Ratios:
    problem = drawn.bent_plane(rng, 1000)
    rival = functools.partial(baselines.lockstep_subset, problem.model, 1000, problem.exceeds, 3000)
    return beside(problem, rival, n=3000, move=rk.ModifiedMetropolis())


def two_inputs(rng: Generator) -> Ratios:
    angle, bend, limit = rng.uniform([0, -0.05, 3.5], [2 * np.pi, 0.05, 6])
    a, b = np.cos(angle), np.sin(angle)
    function = ot.SymbolicFunction(["x", "y"], [f"({a}) * x + ({b}) * y + ({bend}) * x^2"])
    event = baselines.openturns_event(function, limit)
    laws = {"x": rk.Normal(0, 1), "y": rk.Normal(0, 1)}
    problem = rk.Problem(laws, lambda x, y: a * x + b * y + bend * x**2, exceeds=limit)
    return beside(problem, functools.partial(baselines.openturns_subset, event, 2000), n=2000)


def own_time(rng: Generator) -> Ratios:
    problem = families.generate(int(rng.integers(10**6, 10**9))).problem
    calls = rk.estimate(problem, rng=0).n_evals
    ours, plain = timed(
        lambda s: rk.estimate(problem, rng=0), lambda s: rk.monte_carlo(problem, n=calls, rng=s)
    )
    return (ours / plain,)


def excursion(draw: Callable[[Generator], object], density: str, rng: Generator) -> Ratios:
    problem, shared = draw(rng), {"n": 30_000, "threads": 1}
    steered, plain = timed(
        lambda s: rk.excursion_sampling(problem, density=density, rng=s, **shared),
        lambda s: rk.monte_carlo(problem, rng=s, **shared),
    )
    return (steered / plain,)


def storeys(count: int, rng: Generator) -> Ratios:
    frame, lone, n = drawn.building(rng, count), drawn.oscillator(rng), 10_240 // count
    tall, one = timed(
        lambda s: rk.monte_carlo(frame, n=n, rng=s, threads=1),
        lambda s: rk.monte_carlo(lone, n=8192, rng=s, threads=1),
    )
    return (tall / n / (one / 8192),)


def hysteretic(rng: Generator) -> Ratios:
    problem, twin = drawn.hysteretic(rng)
    ours, theirs = per_step(problem, 512, dynamic_baselines.hysteretic_numba(twin))
    return (theirs / ours,)


def hybrid(rng: Generator) -> Ratios:
    run = functools.partial(rk.subset_simulation, drawn.oscillator(rng), n=20_000, move=rk.Hybrid())
    jobs = [
        lambda s, threads=threads, check=check: run(rng=s, threads=threads, check=check)
        for check in (False, True)
        for threads in (1, 2)
    ]
    times = timed(*jobs)
    return times[0] / times[1], times[2] / times[3]


def jobs() -> Iterator[tuple[str, Callable[[Generator], Ratios], float, int]]:
    """Each with its target, which is negative if it is an upper bound, and its number of cases."""
    yield "subset simulation, 1000 inputs, MMA: speed over lockstep NumPy", many_inputs, 20, CASES
    yield "subset simulation, 2 inputs: speed over OpenTURNS", two_inputs, 5, CASES
    yield "`estimate`: time over Monte Carlo's for as many calls", own_time, -4, 4 * CASES
    frames = {"oscillator": drawn.oscillator, "5 storeys": lambda rng: drawn.building(rng, 5)}
    for name, draw in frames.items():
        for density in ("conditional", "shifted"):
            job = functools.partial(excursion, draw, density)
            yield f"`excursion_sampling`, {name}, {density}: trajectories a sample", job, -2, CASES
    for count in (5, 20, 50, 200):
        job = functools.partial(storeys, count)
        yield f"{count} linear storeys: oscillators a step", job, -0.8 * count, CASES
    yield "5 hysteretic storeys: speed over scalar Numba", hysteretic, 6, CASES
    yield "hybrid subset simulation: speed of two threads over one", hybrid, 1.8, CASES


def rows() -> Iterator[list[object]]:
    for number, (name, job, target, cases) in enumerate(jobs()):
        rng = np.random.default_rng([SEED, number])
        ratios = np.array([job(rng) for _ in range(cases)])
        median, *checked = np.median(ratios, axis=0)
        spread = f"{ratios[:, 0].min():.3g} to {ratios[:, 0].max():.3g}"
        goal = f"{abs(target):g}: {verdict(np.sign(target) * median >= target)}"
        yield [name, cases, f"{median:.3g}", spread, goal, "".join(f"{r:.2g}" for r in checked)]


def main() -> None:
    headings = ["ratio", "problems", "median", "range", "target", "with the check"]
    table("Speed on generated problems", headings, rows())
