"""Monte Carlo for each kind of input, beside NumPy's own sampler. All on one thread."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from measure import COMPARISON, SEED, comparison, duration, seconds, table, verdict
from numpy.random import Generator
from scipy import special, stats
from threadpoolctl import threadpool_limits

import relkit as rk

N, BLOCK, WIDE = 10**6, 2**14, 1000
Sampler = Callable[[Generator, int], np.ndarray]
# From two numbers between 2 and 8: a law, and NumPy's sampler for it.
Family = Callable[[float, float], tuple[Any, Sampler]]


def truncated(a: float, b: float) -> tuple[Any, Sampler]:
    low, high = special.ndtr([-a / 3, b / 3])
    law = rk.Truncated(rk.Normal(0, 1), -a / 3, b / 3)
    return law, lambda r, n: special.ndtri(r.uniform(low, high, n))


LAWS: dict[str, Family] = {
    "normal": lambda a, b: (rk.Normal(a, b), lambda r, n: r.normal(a, b, n)),
    "lognormal": lambda a, b: (
        rk.LogNormal(mu=a, sigma=1 / b),
        lambda r, n: r.lognormal(a, 1 / b, n),
    ),
    "Gumbel": lambda a, b: (stats.gumbel_r(a, b), lambda r, n: r.gumbel(a, b, n)),
    "Weibull": lambda a, b: (rk.Weibull(shape=a, scale=b), lambda r, n: b * r.weibull(a, n)),
    "gamma": lambda a, b: (rk.Gamma(shape=a, scale=b), lambda r, n: r.gamma(a, b, n)),
    "beta": lambda a, b: (stats.beta(a, b), lambda r, n: r.beta(a, b, n)),
    "t": lambda a, b: (stats.t(a), lambda r, n: r.standard_t(a, n)),
    "F": lambda a, b: (stats.f(a, 2 * b), lambda r, n: r.f(a, 2 * b, n)),
    "inverse Gaussian": lambda a, b: (stats.invgauss(1 / a), lambda r, n: r.wald(1 / a, 1, n)),
    "Pareto": lambda a, b: (stats.lomax(a), lambda r, n: r.pareto(a, n)),
    "logistic": lambda a, b: (stats.logistic(a, b), lambda r, n: r.logistic(a, b, n)),
    "Laplace": lambda a, b: (stats.laplace(a, b), lambda r, n: r.laplace(a, b, n)),
    "Rayleigh": lambda a, b: (stats.rayleigh(0, a), lambda r, n: r.rayleigh(a, n)),
    "truncated normal": truncated,
    "triangular": lambda a, b: (stats.triang(a / 10), lambda r, n: r.triangular(0, a / 10, 1, n)),
    "exponential": lambda a, b: (rk.Exponential(a), lambda r, n: r.exponential(a, n)),
    "uniform": lambda a, b: (rk.Uniform(-a, b), lambda r, n: r.uniform(-a, b, n)),
    "Poisson": lambda a, b: (stats.poisson(a), lambda r, n: r.poisson(a, n)),
    "binomial": lambda a, b: (stats.binom(40, a / 10), lambda r, n: r.binomial(40, a / 10, n)),
}


def margin(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> np.ndarray:
    return 1e9 - a - b - c - d - e - f


def law_row(name: str, rng: Generator) -> list[str]:
    laws, samplers = zip(*(LAWS[name](*rng.uniform(2, 8, 2)) for _ in range(6)), strict=True)

    def plain(seed: int) -> int:
        own = np.random.default_rng(seed)
        blocks = (margin(*(draw(own, BLOCK) for draw in samplers)) for _ in range(N // BLOCK))
        return sum(int(np.count_nonzero(block <= 0)) for block in blocks)

    def ours(seed: int) -> object:
        return rk.monte_carlo(problem, n=N // BLOCK * BLOCK, rng=seed, threads=1)

    began = time.perf_counter()
    problem = rk.Problem(dict(zip("abcdef", laws, strict=True)), margin)
    ours(0)
    first = duration(time.perf_counter() - began)
    times = seconds(ours, plain, rounds=5)
    return [*comparison(name, "NumPy", times[0], times[1], 4 if name == "normal" else 2), first]


def correlated_rows(rng: Generator) -> Iterator[list[str]]:
    places = rng.uniform(0, rng.uniform(5, 20), (WIDE, 2))
    matrix = np.exp(-np.linalg.norm(places[:, None] - places, axis=2))
    factor, n = np.linalg.cholesky(matrix), 4096

    def plain(seed: int) -> np.ndarray:
        return (np.random.default_rng(seed).standard_normal((n, WIDE)) @ factor.T).sum(axis=1)

    for name in ("normal", "lognormal", "Weibull"):
        law, began = LAWS[name](*rng.uniform(2, 8, 2))[0], time.perf_counter()
        inputs = rk.Inputs([law] * WIDE, correlation=matrix)
        built = time.perf_counter() - began
        problem = rk.Problem(inputs, lambda x: x.sum(axis=1))
        times = seconds(
            lambda seed, p=problem: rk.monte_carlo(p, n=n, rng=seed, threads=1), plain, rounds=5
        )
        row = comparison(name, "NumPy", times[0], times[1], 1)
        yield [*row, duration(built), f"0.3 s: {verdict(built <= 0.3)}"]


def main() -> None:
    rng = np.random.default_rng(SEED)
    with threadpool_limits(1):
        rows = (law_row(name, rng) for name in LAWS)
        table("Monte Carlo on six inputs, n = 1e6", [*COMPARISON, "built and run first"], rows)
        headings = [*COMPARISON, "built in", "target"]
        table("Monte Carlo on 1,000 correlated inputs, n = 4096", headings, correlated_rows(rng))
