"""Timing and tables."""

import os
import statistics
import time
from collections.abc import Callable, Iterable, Sequence

# Of the problems that are drawn for timing. Tune the code on others: set BENCH_SEED.
SEED = int(os.environ.get("BENCH_SEED", "7100"))


def seconds(*jobs: Callable[[int], object], rounds: int = 7, window: float = 0.2) -> list[float]:
    """Each job's median time per call. The jobs take turns, so that drift affects all alike.

    A job gets a new seed at each call. The first round warms up, unless it is the only one.
    """
    times: list[list[float]] = [[] for _ in jobs]
    for turn in range(rounds + (rounds > 1)):
        for job, record in zip(jobs, times, strict=True):
            calls, began = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - began) < window:
                job(1000 * turn + calls)
                calls += 1
            record.append(elapsed / calls)
    return [statistics.median(record[-rounds:]) for record in times]


def duration(value: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if value >= scale:
            return f"{value / scale:.3g} {unit}"
    return f"{value * 1e9:.3g} ns"


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def comparison(job: str, peer: str, ours: float, theirs: float, target: float | None) -> list[str]:
    ratio = theirs / ours
    goal = "" if target is None else f"{target:g}: {verdict(ratio >= target)}"
    return [job, duration(ours), peer, duration(theirs), f"{ratio:.1f}", goal]


COMPARISON = ["job", "relkit", "against", "its time", "ratio", "target"]


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
