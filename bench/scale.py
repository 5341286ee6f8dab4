"""Time and peak memory as problems grow. Each case runs in a process of its own."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import duration, table, verdict

import relkit as rk


def _resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def _measured(job: Callable[..., rk.Result], *arguments: object) -> tuple[float, int, float, int]:
    before, began = _resident("VmRSS"), time.perf_counter()
    result = job(*arguments)
    return time.perf_counter() - began, _resident("VmHWM") - before, result.pf, result.n_evals


def isolated(job: Callable[..., rk.Result], *arguments: object) -> tuple[float, int, float, int]:
    """Seconds, peak bytes above the import, pf and model calls."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measured, (job, *arguments))


def subset(n: int, d: int) -> rk.Result:
    problem = rk.Problem(rk.StandardNormal(d), lambda x: x.sum(axis=1), exceeds=6.2 * d**0.5)
    return rk.subset_simulation(problem, n=n, check=False, rng=0)


def monte_carlo(n: int) -> rk.Result:
    return rk.monte_carlo(
        rk.Problem(rk.StandardNormal(1), lambda x: 5 - x[:, 0]), n=n, check=False, rng=0
    )


def subset_rows() -> Iterator[list[object]]:
    for n, d in ((3000, 1000), (30_000, 1000), (3000, 10_000), (100_000, 1000)):
        elapsed, peak, _, calls = isolated(subset, n, d)
        share = peak / (8 * n * d)
        goal = f"0.35: {verdict(share < 0.35)}" if n == 100_000 else ""
        each = duration(elapsed / (calls * d))
        yield [
            f"{n:,}",
            f"{d:,}",
            duration(elapsed),
            each,
            f"{peak / 1e6:.0f}",
            f"{share:.2f}",
            goal,
        ]


def monte_carlo_rows() -> Iterator[list[object]]:
    for n in (3 * 10**7, 3 * 10**8, 3 * 10**9):
        elapsed, peak, pf, calls = isolated(monte_carlo, n)
        yield [f"{calls:,}", f"{pf:.3e}", duration(elapsed), f"{peak / 1e6:.1f}"]


def main() -> None:
    headings = ["n", "d", "time", "per number", "peak MB", "peak / (8 n d)", "target"]
    table("Subset simulation as it grows", headings, subset_rows())
    headings = ["calls", "pf", "time", "peak MB"]
    table("Monte Carlo on 5 - u, where pf = 2.867e-07", headings, monte_carlo_rows())
