"""Error bars on generated problems with copulas, conditional laws, fields and fitted laws."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from measure import SEED, table
from numpy.random import Generator
from scipy import optimize, special, stats

import relkit as rk

CASES = 100
Z = np.linspace(-8, 8, 16_001)
WEIGHTS = stats.norm.pdf(Z) * (Z[1] - Z[0])
# The inputs, a model, and its exact probability of passing a limit.
Case = tuple[object, Callable[..., np.ndarray], Callable[[float], float]]


def given_first(family: str, theta: float, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """P(V <= v | U = u), by the plain formulae. They serve down to a pf of 1e-8."""
    if family == "clayton":
        return (1 + u**theta * (v**-theta - 1)) ** (-1 - 1 / theta)
    if family == "gumbel":
        a, b = -np.log(u), -np.log(v)
        both = (a**theta + b**theta) ** (1 / theta)
        return np.exp(a - both) * (a / both) ** (theta - 1)
    if family == "frank":
        a, b = np.expm1(-theta * u), np.expm1(-theta * v)
        return (a + 1) * b / (np.expm1(-theta) + a * b)
    x, y = stats.t.ppf(u, 4), stats.t.ppf(v, 4)
    return stats.t.cdf((y - theta * x) / np.sqrt((4 + x * x) * (1 - theta**2) / 5), 5)


def pair(rng: Generator) -> Case:
    """The sum of two loads."""
    family = str(rng.choice(["clayton", "gumbel", "frank", "student"]))
    rotation = int(rng.choice([0, 90, 180, 270])) if family in ("clayton", "gumbel") else 0
    tau = rng.uniform(0.1, 0.7) * (-1 if rotation in (90, 270) else 1)
    copula = rk.Copula(family, tau=tau, rotation=rotation, df=4 if family == "student" else None)
    first = stats.gumbel_r(3, rng.uniform(0.3, 1))
    second = stats.lognorm(rng.uniform(0.1, 0.4), scale=3)
    x, u = first.isf(special.ndtr(-Z)), special.ndtr(-Z if rotation in (90, 180) else Z)

    def exact(limit: float) -> float:
        mirrored = rotation in (180, 270)
        v = (second.sf if mirrored else second.cdf)(limit - x).clip(1e-30, 1 - 1e-16)
        below = given_first(family, copula.theta, u, v)
        return float(WEIGHTS @ (below if mirrored else 1 - below))

    inputs = rk.Inputs({"a": first, "b": second}, copulas={("a", "b"): copula})
    return inputs, lambda a, b: a + b, exact


def conditional(rng: Generator) -> Case:
    """A wave's height, over a power of its period."""
    shape, slope, sigma, power = rng.uniform([1.2, 0.1, 0.05, 0.5], [2.2, 0.4, 0.25, 2])
    height = stats.weibull_min(shape, scale=3)
    h = height.isf(special.ndtr(-Z))
    period = rk.Conditional(lambda H: rk.LogNormal(mu=1 + slope * np.sqrt(H), sigma=sigma))

    def exact(limit: float) -> float:
        logs = np.log(h / limit) / power - 1 - slope * np.sqrt(h)
        return float(WEIGHTS @ special.ndtr(logs / sigma))

    return {"H": height, "T": period}, lambda H, T: H / T**power, exact


def field(rng: Generator) -> Case:
    """A load over the geometric mean of a smooth or rough strength."""
    places, sigma = rng.uniform(0, rng.uniform(1, 10), rng.integers(10, 200)), rng.uniform(0.2, 0.5)
    matrix = np.exp(-(np.abs(places[:, None] - places) ** rng.integers(1, 3)))
    strength = rk.Vector(rk.LogNormal(mu=0, sigma=sigma), len(places), copula_correlation=matrix)
    load, r = stats.gumbel_r(1, 0.1), np.exp(sigma * np.sqrt(matrix.mean()) * Z)
    return (
        {"R": strength, "S": load},
        lambda R, S: S / np.exp(np.log(R).mean(axis=1)),
        lambda limit: float(WEIGHTS @ load.sf(limit * r)),
    )


def fitted(rng: Generator) -> Case:
    """A load less a strength that is known from a few tests."""
    tests, load = rng.normal(10, 1, rng.integers(6, 30)), stats.gumbel_r(10, rng.uniform(0.3, 1))
    scale = tests.std(ddof=1) * np.sqrt(1 + 1 / len(tests))
    strength, s = stats.t(len(tests) - 1, tests.mean(), scale), load.isf(special.ndtr(-Z))
    inputs = {"R": rk.fit(rk.Normal, tests, predictive=True), "S": load}
    return inputs, lambda R, S: S - R, lambda limit: float(WEIGHTS @ strength.cdf(s - limit))


def problems(draw: Callable[[Generator], Case]) -> Iterator[tuple[rk.Problem, float]]:
    rng = np.random.default_rng(SEED)
    for _ in range(CASES):
        (inputs, model, exact), pf = draw(rng), 10 ** rng.uniform(-8, -3)
        limit = optimize.brentq(lambda x, f=exact, pf=pf: f(x) - pf, 1e-3, 1e3)
        yield rk.Problem(inputs, model, exceeds=limit), pf


def rows() -> Iterator[list[object]]:
    methods = {"`estimate`": rk.estimate, "subset simulation": rk.subset_simulation}
    for draw in (pair, conditional, field, fitted):
        cases = list(problems(draw))
        for name, method in methods.items():
            runs = [(method(problem, rng=seed), pf) for seed, (problem, pf) in enumerate(cases)]
            trusted = [(result, pf) for result, pf in runs if result.converged]
            inside = functools.partial(_inside, trusted)
            covered = f"{inside(0.95) / len(trusted):.0%}"
            yield [
                draw.__name__,
                name,
                CASES - len(trusted),
                covered,
                len(trusted) - inside(0.9999),
            ]


def _inside(runs: list[tuple[rk.Result, float]], level: float) -> int:
    return sum(result.ci(level)[0] <= pf <= result.ci(level)[1] for result, pf in runs)


def main() -> None:
    headings = ["inputs", "method", "flagged", "others covered", "outside the 99.99% interval"]
    table(f"{CASES} generated problems of each kind", headings, rows())
