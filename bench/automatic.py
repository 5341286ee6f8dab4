"""estimate() on every benchmark: its error, its intervals and its cost beside the rivals'.

Work is calls times the true squared c.o.v., so it does not depend on the size of a run.
"""

import statistics
from collections import Counter
from collections.abc import Iterator

import baselines
import numpy as np
from calibration import STATIC
from measure import table, verdict

import relkit as rk
from relkit.problems.problem import definition_of

RUNS, RIVAL_RUNS, TARGET = 100, 40, 0.05
SHORT = {"importance_sampling": "IS", "subset_simulation": "subset", "monte_carlo": "MC"}
SHORT |= {"excursion_sampling": "ISD B"}


def work(estimates: object, calls: float, pf: float) -> float:
    return calls * float(np.mean((np.asarray(estimates) / pf - 1) ** 2))


def openturns_work(benchmark: rk.benchmarks.Benchmark) -> float | None:
    calls = [0]
    event = baselines.openturns_twin(benchmark.problem, calls)
    try:
        runs = [baselines.openturns_subset(event, 2000, seed) for seed in range(RIVAL_RUNS)]
    except (RuntimeError, TypeError):
        return None
    return work([run.getProbabilityEstimate() for run in runs], calls[0] / RIVAL_RUNS, benchmark.pf)


def judged(study: rk.Replication, pf: float, target: float) -> tuple[str, float, float, bool]:
    """The commonest method, the error, the coverage, and whether those meet their targets."""
    error, covered = work(study.estimates, 1, pf) ** 0.5, study.coverage(pf)
    wrong = any(r.converged and not 0.5 < r.pf / pf < 2 for r in study.results)
    method = Counter(result.method for result in study.results).most_common(1)[0][0]
    return SHORT[method], error, covered, error <= 1.3 * target and covered >= 0.9 and not wrong


def rows(gains: list[float]) -> Iterator[list[object]]:
    for name in STATIC:
        benchmark = rk.benchmarks.get(name)
        problem, pf = benchmark.problem, benchmark.pf
        study = rk.replicate(rk.estimate, problem, RUNS, target_cov=TARGET, rng=0)
        ours = work(study.estimates, study.n_evals / RUNS, pf)
        subset = rk.replicate(rk.subset_simulation, problem, RIVAL_RUNS, check=False, rng=0)
        own_gain = work(subset.estimates, subset.n_evals / RIVAL_RUNS, pf) / ours
        theirs = openturns_work(benchmark) if len(problem.inputs) <= 20 and pf < 1e-2 else None
        gains += [theirs / ours] if theirs else []
        method, error, covered, sound = judged(study, pf, TARGET)
        yield [
            f"`{name}`",
            f"{pf:.1e}",
            method,
            f"{study.n_evals / RUNS:,.0f}",
            f"{error:.1%}",
            f"{covered:.0%}",
            f"{own_gain:.1f}",
            f"{theirs / ours:.0f}" if theirs else "",
            verdict(sound and own_gain >= 1 / 1.5),
        ]


def dynamic_rows() -> Iterator[list[object]]:
    """A step function takes some 100,000 trajectories for 5%, so it gets a wider target."""
    for name in (name for name in rk.benchmarks.names() if name not in STATIC):
        if "hysteretic" in name:  # real_structures.py has those
            continue
        benchmark = rk.benchmarks.get(name)
        target, pf = (
            TARGET if definition_of(benchmark.problem).half_spaces else 4 * TARGET,
            benchmark.pf,
        )
        study = rk.replicate(rk.estimate, benchmark.problem, RUNS, target_cov=target, rng=0)
        method, error, covered, sound = judged(study, pf, target)
        yield [
            f"`{name}`",
            method,
            f"{study.n_evals / RUNS:,.0f}",
            f"{target:.0%}",
            f"{error:.1%}",
            f"{covered:.0%}",
            verdict(sound),
        ]


def main() -> None:
    gains: list[float] = []
    headings = ["problem", "pf", "mostly", "calls", "error", "covered"]
    table(
        f"estimate over {RUNS} runs",
        [*headings, "gain on subset", "on OpenTURNS", "target"],
        rows(gains),
    )
    gain = statistics.geometric_mean(gains)
    table(
        "Gain on OpenTURNS",
        ["problems", "geometric mean", "target"],
        [[len(gains), f"{gain:.0f}", f"10: {verdict(gain >= 10)}"]],
    )
    headings = ["problem", "mostly", "calls", "c.o.v. asked", "error", "covered", "target"]
    table(f"estimate on first excursions, {RUNS} runs", headings, dynamic_rows())
