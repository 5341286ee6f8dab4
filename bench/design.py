"""Failure-probability functions: accuracy for the calls spent, and the speed of reweighting."""

from collections.abc import Iterator

import numpy as np
from measure import COMPARISON, comparison, seconds, table
from scipy import special

import relkit as rk
from relkit.design.function import blend_of

RUNS = 20
# A stand-in for the first example of the SS-IS-PRA paper, whose limit state was not available.
PROBLEM = rk.Problem(dict.fromkeys("ab", rk.Normal(9.5, 1)), lambda a, b: a * b - 50)
BOX = {("a", "mean"): (8.5, 10.5), ("b", "mean"): (8.5, 10.5)}


def grid(size: int) -> np.ndarray:
    return np.stack(np.meshgrid(*[np.linspace(8.5, 10.5, size)] * 2), axis=-1).reshape(-1, 2)


def accuracy() -> Iterator[list[str]]:
    points, (nodes, weights) = grid(11), special.roots_hermitenorm(24)
    exact = special.ndtr(50 / (points[:, :1] + nodes) - points[:, 1:]) @ weights / weights.sum()
    for method in ("ss-is-pra", "pra", "augmented-subset", "double-loop"):
        runs = [
            rk.failure_probability_function(
                PROBLEM, BOX, method=method, check=method != "double-loop", rng=i
            )
            for i in range(RUNS)
        ]
        ratios = np.array([f(points) / exact for f in runs])
        stated = np.sqrt(np.mean(np.square([f.cov(points) for f in runs] * ratios), axis=0))
        error, calls = np.abs(ratios - 1).mean(), np.mean([f.n_evals for f in runs])
        bias = ratios.mean(axis=1) - 1
        yield [
            method,
            f"{calls:,.0f}",
            f"{error:.1%}",
            f"{calls * (error / 0.03) ** 2:,.0f}",
            f"{bias.mean():+.1%} ± {bias.std(ddof=1) / RUNS**0.5:.1%}",
            f"{np.mean(stated / ratios.std(axis=0, ddof=1)):.2f}",
        ]


def reweighting() -> list[str]:
    f = rk.failure_probability_function(PROBLEM, BOX, n=4300, rng=0)
    part, points = blend_of(f).parts[0], grid(100)
    u, logs, shifts = part.u, part.log_weights, points - 9.5

    def numpy(_: int) -> np.ndarray:
        """pf and the squared weights that its c.o.v. needs, in blocks that stay in cache."""
        out = np.empty((len(points), 2))
        for start in range(0, len(points), 16):
            shift = shifts[start : start + 16]
            exponents = shift @ u.T
            exponents += logs
            top = exponents.max(axis=1)
            exponents -= top[:, None]
            terms = np.exp(exponents, out=exponents)
            scale = np.exp(top - np.square(shift).sum(axis=1) / 2)
            out[start : start + 16, 0] = terms.sum(axis=1) * scale
            out[start : start + 16, 1] = np.einsum("ij,ij->i", terms, terms)
        return out

    assert np.allclose(numpy(0)[:, 0], f(points), rtol=1e-9, atol=0)
    job = f"10,000 designs from {len(u):,} failure samples"
    return comparison(job, "blocked NumPy", *seconds(lambda _: f(points), numpy), 5)


def main() -> None:
    headings = ["method", "calls", "mean error", "calls for 3%", "bias", "stated / true c.o.v."]
    table(f"Failure-probability functions over {RUNS} runs", headings, accuracy())
    table("Reweighting", COMPARISON, [reweighting()])
