"""Bias and interval coverage on every benchmark problem, over many runs."""

from collections.abc import Iterator

from measure import table, verdict

import relkit as rk

RUNS = 200
STATIC = [
    name for name in rk.benchmarks.names() if type(rk.benchmarks.get(name).problem) is rk.Problem
]
HEADINGS = ["problem", "method", "mean / reference", "z", "c.o.v.", "covered", "flagged", "target"]


def row(name: str, method: str, study: rk.Replication, pf: float, bias: float) -> list[object]:
    """`bias` is the relative bias allowed, on top of three standard errors."""
    coverage = study.coverage(pf)
    right = abs(study.mean - pf) <= 3 * study.std_error + bias * pf
    return [
        f"`{name}`",
        method,
        f"{study.mean / pf:.3f}",
        f"{(study.mean - pf) / study.std_error:+.1f}",
        f"{study.cov:.2f}",
        f"{coverage:.1%}",
        sum(not result.converged for result in study.results),
        verdict(right and 0.90 <= coverage <= 0.99),
    ]


def subset_row(name: str, method: str, n: int = 2000, **options: object) -> list[object]:
    benchmark = rk.benchmarks.get(name)
    study = rk.replicate(
        rk.subset_simulation, benchmark.problem, RUNS, n=n, check=False, rng=0, **options
    )
    # The order of the method's bias: (1 - p0) / (p0 n) for each level after the first.
    bias = 9 / n * (len(study.results[0].levels) - 1)
    return row(name, method, study, benchmark.pf, bias)


def rows() -> Iterator[list[object]]:
    for name in STATIC:
        yield subset_row(name, "subset")
    for name in STATIC:
        benchmark = rk.benchmarks.get(name)
        if benchmark.pf > 1e-3:
            study = rk.replicate(rk.monte_carlo, benchmark.problem, RUNS, target_cov=0.05, rng=0)
            yield row(name, "Monte Carlo to 5%", study, benchmark.pf, 0)


def moves() -> Iterator[list[object]]:
    for name, n in (("linear_1000", 3000), ("linear_2", 2000)):
        yield subset_row(name, f"default, n = {n}", n)
        yield subset_row(name, "default, star", n, offspring="star")
        yield subset_row(name, "MMA", n, move=rk.ModifiedMetropolis())
        yield subset_row(name, "MMA, adaptive", n, move=rk.ModifiedMetropolis(spread="adaptive"))


def main() -> None:
    table(f"Calibration over {RUNS} runs", HEADINGS, rows())
    table(f"Moves over {RUNS} runs", HEADINGS, moves())
