"""How long a run takes to stop after Ctrl-C."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator

import numba
from measure import duration, table, verdict

import relkit as rk


@numba.cfunc("float64(intc, CPointer(float64))")
def slow(d, x):
    total = 9.0
    for i in range(100_000):
        total += 1e-9 * math.sin(i * x[0])
    return total


def latency(run: Callable[[], object], after: float) -> float:
    began = time.perf_counter()
    threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        run()
    except KeyboardInterrupt:
        return time.perf_counter() - began - after
    raise RuntimeError("the run ended before it was interrupted")


def rows() -> Iterator[list[str]]:
    wide, compiled = rk.benchmarks.get("linear_1000").problem, rk.Problem([rk.Normal(0, 1)], slow)
    for name, run in {
        "subset simulation, 1000 inputs, n = 200,000": lambda: rk.subset_simulation(
            wide, n=200_000
        ),
        "Monte Carlo, slow compiled model": lambda: rk.monte_carlo(compiled, n=10**9),
    }.items():
        worst = max(latency(run, after) for after in (0.3, 0.71, 1.13, 1.57))
        yield [name, duration(worst), f"0.5 s: {verdict(worst < 0.5)}"]


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    table("Stopping on Ctrl-C", ["run", "worst of 4", "target"], rows())
