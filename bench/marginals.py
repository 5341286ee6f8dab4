"""Monte Carlo for each kind of input, beside NumPy's own sampler. All on one thread."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from measure import COMPARISON, comparison, duration, seconds, table, verdict
from scipy import special, stats
from threadpoolctl import threadpool_limits

import relkit as rk

N, BLOCK, WIDE = 10**6, 2**14, 1000
Sampler = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
LOW, HIGH = special.ndtr([-1, 2])

LAWS: dict[str, tuple[Any, Sampler]] = {
    "normal": (rk.Normal(1, 2), lambda rng, size: rng.normal(1, 2, size)),
    "lognormal": (rk.LogNormal(mu=1, sigma=0.2), lambda rng, size: rng.lognormal(1, 0.2, size)),
    "Gumbel": (stats.gumbel_r(1, 2), lambda rng, size: rng.gumbel(1, 2, size)),
    "Weibull": (rk.Weibull(shape=3, scale=1), lambda rng, size: rng.weibull(3, size)),
    "gamma": (rk.Gamma(shape=4, scale=2), lambda rng, size: rng.gamma(4, 2, size)),
    "beta": (stats.beta(2, 5), lambda rng, size: rng.beta(2, 5, size)),
    "t": (stats.t(5), lambda rng, size: rng.standard_t(5, size)),
    "inverse Gaussian": (stats.invgauss(0.5), lambda rng, size: rng.wald(0.5, 1, size)),
    "Pareto": (stats.lomax(4), lambda rng, size: rng.pareto(4, size)),
    "triangular": (stats.triang(0.3), lambda rng, size: rng.triangular(0, 0.3, 1, size)),
    "truncated normal": (
        rk.Truncated(rk.Normal(0, 1), -1, 2),
        lambda rng, size: special.ndtri(rng.uniform(LOW, HIGH, size)),
    ),
    "Poisson": (stats.poisson(4), lambda rng, size: rng.poisson(4, size)),
    "exponential": (rk.Exponential(2), lambda rng, size: rng.exponential(2, size)),
    "uniform": (rk.Uniform(1, 2), lambda rng, size: rng.uniform(1, 2, size)),
}


def margin(x: np.ndarray) -> np.ndarray:
    return 100 - x[:, 0] - x[:, 1] - x[:, 2] - x[:, 3] - x[:, 4] - x[:, 5]


def law_row(name: str, law: Any, sampler: Sampler) -> list[str]:
    def plain(seed: int) -> int:
        rng = np.random.default_rng(seed)
        blocks = (margin(sampler(rng, (BLOCK, 6))) for _ in range(N // BLOCK))
        return sum(int(np.count_nonzero(block <= 0)) for block in blocks)

    problem = rk.Problem([law] * 6, margin)
    times = seconds(
        lambda seed: rk.monte_carlo(problem, n=N // BLOCK * BLOCK, rng=seed, threads=1),
        plain,
        rounds=5,
    )
    return comparison(name, "NumPy", times[0], times[1], 4 if name == "normal" else 2)


def correlated_rows() -> Iterator[list[str]]:
    places = np.random.default_rng(0).uniform(0, 10, (WIDE, 2))
    matrix = np.exp(-np.linalg.norm(places[:, None] - places, axis=2))
    factor, n = np.linalg.cholesky(matrix), 4096

    def plain(seed: int) -> np.ndarray:
        return (np.random.default_rng(seed).standard_normal((n, WIDE)) @ factor.T).sum(axis=1)

    for name, law in (("normal", rk.Normal(0, 1)), ("lognormal", rk.LogNormal(1, 0.2))):
        began = time.perf_counter()
        inputs = rk.Inputs([law] * WIDE, correlation=matrix)
        built = time.perf_counter() - began
        problem = rk.Problem(inputs, lambda x: x.sum(axis=1))
        times = seconds(
            lambda seed, p=problem: rk.monte_carlo(p, n=n, rng=seed, threads=1), plain, rounds=5
        )
        row = comparison(name, "NumPy", times[0], times[1], 1)
        yield [*row, duration(built), f"0.3 s: {verdict(built <= 0.3)}"]


def main() -> None:
    with threadpool_limits(1):
        rows = (law_row(name, *law) for name, law in LAWS.items())
        table("Monte Carlo on six inputs, n = 1e6", COMPARISON, rows)
        headings = [*COMPARISON, "built in", "target"]
        table("Monte Carlo on 1,000 correlated inputs, n = 4096", headings, correlated_rows())
