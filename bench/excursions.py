"""Every first-excursion reference, by every method that applies, over repeated runs."""

import functools
import math
from collections.abc import Iterator

from measure import table, verdict

import relkit as rk
from relkit.problems.problem import definition_of

SUBSET = functools.partial(rk.subset_simulation, n=1000)
# For each method: the estimator, and the smallest pf that it is asked for.
METHODS = {
    "Monte Carlo": (functools.partial(rk.monte_carlo, n=10_000), 4e-4),
    "ISD B": (functools.partial(rk.excursion_sampling, target_cov=0.1), 0),
    "ISD A": (functools.partial(rk.excursion_sampling, target_cov=0.2, density="shifted"), 0),
    "Markov": (SUBSET, 0),
    "splitting": (functools.partial(SUBSET, n=5000, move=rk.Splitting()), 1e-6),
    "hybrid": (functools.partial(SUBSET, move=rk.Hybrid()), 0),
}
RUNS = 20


def cell(benchmark: rk.benchmarks.Benchmark, method: str, tally: list[int], seed: int) -> str:
    """Mean over reference, with its error in standard errors. `tally` gathers the counts."""
    estimator, smallest = METHODS[method]
    if benchmark.pf < smallest or (
        method.startswith("ISD") and not definition_of(benchmark.problem).half_spaces
    ):
        return ""
    study = rk.replicate(estimator, benchmark.problem, RUNS, rng=seed)
    trusted = [result.ci() for result in study.results if result.converged]
    covered = sum(low <= benchmark.pf <= high for low, high in trusted)
    tally[:] = tally[0] + RUNS, tally[1] + len(trusted), tally[2] + covered
    if len(trusted) < RUNS / 2:
        return "flagged"
    z = (study.mean - benchmark.pf) / math.hypot(study.std_error, benchmark.cov * benchmark.pf)
    return f"{study.mean / benchmark.pf:.2f} ({z:+.1f})" + (" MISSED" if abs(z) > 3 else "")


def rows(tallies: dict[str, list[int]]) -> Iterator[list[str]]:
    for seed, name in enumerate(rk.benchmarks.names()):
        benchmark = rk.benchmarks.get(name)
        if isinstance(benchmark.problem, rk.FirstExcursion):
            cells = [cell(benchmark, method, tallies[method], seed) for method in METHODS]
            yield [f"`{name}`", f"{benchmark.pf:.2e}", *cells]


def main() -> None:
    tallies = {method: [0, 0, 0] for method in METHODS}
    table(f"First excursion over {RUNS} runs", ["problem", "pf", *METHODS], rows(tallies))
    table(
        "Coverage of those runs",
        ["method", "runs", "flagged", "others covered", "90-99%"],
        (
            [
                method,
                runs,
                runs - trusted,
                f"{hits / trusted:.1%}",
                verdict(0.9 <= hits / trusted <= 0.99),
            ]
            for method, (runs, trusted, hits) in tallies.items()
        ),
    )
