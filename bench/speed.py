"""Speed of the static estimators against NumPy and OpenTURNS. relkit gets a NumPy model."""

from collections.abc import Iterator

import baselines
import numpy as np
import openturns as ot
from measure import COMPARISON, comparison, duration, seconds, table
from scipy import stats

import relkit as rk

MMA = rk.ModifiedMetropolis()


def high_dimension() -> Iterator[list[str]]:
    problem = rk.benchmarks.get("linear_1000").problem
    event = baselines.openturns_event(baselines.openturns_sum(1000), 200)
    job = "subset simulation, 1000 inputs, MMA, n = 3000"

    def ours(seed: int, check: bool = False) -> object:
        return rk.subset_simulation(problem, n=3000, move=MMA, check=check, rng=seed)

    times = seconds(
        ours,
        lambda seed: baselines.lockstep_subset(problem.model, 1000, 200, 3000, seed),
        lambda seed: ours(seed, check=True),
    )
    yield [*comparison(job, "lockstep NumPy", times[0], times[1], 20), duration(times[2])]
    (theirs,) = seconds(lambda seed: baselines.openturns_subset(event, 3000, seed), rounds=1)
    yield comparison(job, "OpenTURNS", times[0], theirs, 300)


def two_inputs(
    name: str, function: ot.Function, limit: float, peer: str = "OpenTURNS"
) -> list[str]:
    problem, event = rk.benchmarks.get(name).problem, baselines.openturns_event(function, limit)
    times = seconds(
        lambda seed: rk.subset_simulation(problem, n=2000, check=False, rng=seed),
        lambda seed: baselines.openturns_subset(event, 2000, seed),
        lambda seed: rk.subset_simulation(problem, n=2000, rng=seed),
    )
    job = f"subset simulation, `{name}`, n = 2000"
    return [*comparison(job, peer, times[0], times[1], 5), duration(times[2])]


def monte_carlo() -> list[str]:
    problem = rk.benchmarks.get("four_variables").problem
    mean, std = np.array([[m.mean, m.std] for m in problem.inputs.marginals]).T[:, :, None]

    def numpy(seed: int) -> int:
        rng = np.random.default_rng(seed)
        blocks = (mean + std * rng.standard_normal((4, 20_000)) for _ in range(50))
        return sum(np.count_nonzero(problem.model(*x) <= 0) for x in blocks)

    times = seconds(lambda seed: rk.monte_carlo(problem, n=10**6, rng=seed), numpy)
    return comparison("Monte Carlo, 4 inputs, n = 1e6", "blocked NumPy", *times, None)


def lognormals() -> Iterator[list[str]]:
    means, stds = np.array([120.0] * 4 + [50, 40]), np.array([12.0] * 4 + [10, 8])
    laws, factors, n = list(map(rk.LogNormal, means, stds)), np.array([1.0, 2, 2, 1, -5, -5]), 10**6
    problem = rk.Problem(laws, lambda x: x @ factors)
    frozen = [stats.lognorm(law.sigma, scale=np.exp(law.mu)) for law in laws]
    joint = ot.JointDistribution([ot.LogNormal(law.mu, law.sigma) for law in laws])
    margin = ot.LinearFunction([0.0] * 6, [0.0], ot.Matrix(1, 6, factors.tolist()))
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(margin, ot.RandomVector(joint)), ot.Less(), 0
    )

    def scipy(seed: int) -> int:
        rng = np.random.default_rng(seed)
        blocks = (
            np.array([law.rvs(50_000, random_state=rng) for law in frozen]).T for _ in range(20)
        )
        return sum(np.count_nonzero(problem.model(x) <= 0) for x in blocks)

    def openturns(seed: int) -> None:
        baselines.openturns_monte_carlo(event, n)

    ours, *theirs = seconds(lambda seed: rk.monte_carlo(problem, n=n, rng=seed), scipy, openturns)
    job = "Monte Carlo, 6 lognormal inputs, n = 1e6"
    yield comparison(job, "`scipy.stats`", ours, theirs[0], 3)
    yield comparison(job, "OpenTURNS", ours, theirs[1], 1)


def rows() -> Iterator[list[str]]:
    yield two_inputs("linear_2", baselines.openturns_sum(2), 9)
    yield two_inputs("hyperbolas", ot.SymbolicFunction(["a", "b"], ["abs(a * b)"]), 12.5)
    branches = "-min(3 + 0.1 * (a - b)^2 - abs(a + b) / sqrt(2), 7 / sqrt(2) - abs(a - b))"
    yield two_inputs("four_branches", ot.SymbolicFunction(["a", "b"], [branches]), 0)
    model = rk.benchmarks.get("four_branches").problem.model
    same = ot.PythonFunction(2, 1, func_sample=lambda x: -model(np.asarray(x))[:, None])
    yield two_inputs("four_branches", same, 0, "OpenTURNS, same NumPy model")
    yield monte_carlo()
    yield from lognormals()
    yield from high_dimension()


def main() -> None:
    headings = [*COMPARISON, "with the check"]
    table("Speed", headings, (row + [""] * (len(headings) - len(row)) for row in rows()))
