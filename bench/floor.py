"""Each method's time over that of its random numbers alone, and the time to import."""

import subprocess
import sys
from collections.abc import Iterator

import dynamic_baselines
import numpy as np
from measure import COMPARISON, comparison, duration, seconds, table, verdict

import relkit as rk
from relkit._resources import resolve_threads
from relkit.problems.problem import definition_of
from relkit.running.gate import Services
from relkit.running.model_gate import open_gate


def over_the_floor(name: str, move: object) -> list[str]:
    problem, counts = rk.benchmarks.get(name).problem, []
    gate = open_gate(definition_of(problem), Services(resolve_threads(None)))
    rows, u = np.arange(128), np.empty((128, problem.inputs.dim))

    def run(seed: int) -> None:
        result = rk.subset_simulation(problem, n=3000, move=move, check=False, rng=seed)
        # Splitting draws only the future. A hybrid step draws a whole candidate as well.
        counts.append(result.cost if isinstance(move, rk.Splitting | rk.Hybrid) else result.n_evals)

    total, drawing = seconds(run, lambda _: gate.draw(bytes(32), rows, u, rows), rounds=5)
    floor = drawing / len(rows) * np.mean(counts)
    ratio = total / floor
    return [
        f"`{name}`",
        type(move).__name__,
        duration(total),
        duration(floor),
        f"{ratio:.1f}",
        f"1.5: {verdict(ratio <= 1.5)}",
    ]


def rows() -> Iterator[list[str]]:
    for move in (rk.AdaptiveConditional(), rk.ModifiedMetropolis()):
        yield over_the_floor("linear_1000", move)
    for move in (rk.AdaptiveConditional(), rk.Splitting(), rk.Hybrid()):
        yield over_the_floor("oscillator_1.8", move)


def main() -> None:
    headings = ["problem", "move", "run", "its normal variates", "ratio", "target"]
    table("Subset simulation over the random-number floor, n = 3000", headings, rows())

    problem, rng = rk.benchmarks.get("oscillator_1.5").problem, np.random.default_rng(0)
    times = seconds(
        lambda seed: rk.monte_carlo(problem, n=8192, rng=seed),
        lambda _: dynamic_baselines.oscillator_numpy(8192, rng),
    )
    table(
        "Oscillator on all cores",
        COMPARISON,
        [comparison("Monte Carlo, n = 8192", "NumPy and `lfilter`", *times, 20)],
    )

    # Names load on first use, so the import alone would say nothing.
    statements = "from relkit import Normal, Problem, subset_simulation", "import scipy.special"
    commands = [[sys.executable, "-P", "-c", statement] for statement in statements]
    ours, theirs = seconds(*(lambda _, c=c: subprocess.run(c, check=True) for c in commands))
    goal = f"0.15 s more: {verdict(ours <= theirs + 0.15)}"
    table(
        "Import", ["relkit", "scipy.special", "target"], [[duration(ours), duration(theirs), goal]]
    )
