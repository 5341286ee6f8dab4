"""Threads on a machine that is shared: one process for each core, and one process alone."""

import functools
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator

import drawn
import marginals
import numpy as np
from measure import SEED, duration, seconds, table, verdict

import relkit as rk
from relkit._kernels import machine

WINDOW, ROUNDS = 1.5, 5
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def _on(problem: object, method: Callable[..., object], **own: object) -> Callable[[int], object]:
    return lambda seed: method(problem, rng=seed, **own)


def _jobs(rng: np.random.Generator) -> dict[str, Callable[[int], object]]:
    subset, plane = functools.partial(rk.subset_simulation, check=False), drawn.bent_plane
    six = [marginals.LAWS[name](*rng.uniform(2, 8, 2))[0] for name in list(marginals.LAWS)[:6]]
    mixed = rk.Problem(dict(zip("abcdef", six, strict=True)), marginals.margin)
    return {
        "subset simulation, 1000 inputs": _on(plane(rng, 1000), subset),
        "subset simulation, 100 inputs": _on(plane(rng, 100), subset),
        "Monte Carlo, 6 inputs": _on(mixed, rk.monte_carlo, n=10**6),
        "`estimate`, 200 inputs": _on(plane(rng, 200), rk.estimate),
        "hybrid, oscillator": _on(drawn.oscillator(rng), rk.subset_simulation, move=rk.Hybrid()),
    }


JOBS = _jobs(np.random.default_rng(SEED))


def work() -> None:
    """Each job's time, in windows of the clock that all processes share."""
    warnings.simplefilter("ignore", rk.ReliabilityWarning)
    for job in JOBS.values():
        job(0)
    print(flush=True)
    start, times = float(input()), []
    for number, job in enumerate(JOBS.values(), 1):
        calls, began = 0, time.perf_counter()
        while calls == 0 or time.time() < start + number * WINDOW:
            job(calls := calls + 1)
        times.append((time.perf_counter() - began) / calls)
    print(json.dumps(times))


def times_of(processes: int, settings: dict[str, str]) -> np.ndarray:
    own = {k: v for k, v in os.environ.items() if not k.startswith(("OMP_", "GOMP_", "OPENBLAS_"))}
    command, pipe = [sys.executable, __file__], subprocess.PIPE
    running = [
        subprocess.Popen(command, env=own | settings, stdin=pipe, stdout=pipe, text=True)
        for _ in range(processes)
    ]
    for process in running:
        process.stdout.readline()
    for process in running:
        print(time.time(), file=process.stdin, flush=True)
    return np.mean([json.loads(process.communicate()[0]) for process in running], axis=0)


def alone(job: Callable[[int], object]) -> list[float]:
    """Its time, and that with a team that never gives way."""
    return seconds(
        *(lambda seed, fixed=fixed: run_with(fixed, job, seed) for fixed in (False, True)),
        rounds=15,
    )


def run_with(fixed: bool, job: Callable[[int], object], seed: int) -> None:
    if seed % 1000 == 0:  # the first call of a turn
        machine.forget_losses(for_ever=fixed)
    job(seed)


def rows() -> Iterator[list[str]]:
    cores = len(os.sched_getaffinity(0))
    cases = [(cores, {}), (cores, ONE_THREAD)]
    times = np.median([[times_of(*case) for case in cases] for _ in range(ROUNDS)], axis=0)
    for name, (shared, serial) in zip(JOBS, times.T, strict=True):
        own, fixed = alone(JOBS[name])
        met = verdict(shared <= 1.3 * serial and own <= 1.1 * fixed)
        figures = duration(shared), f"{shared / serial:.2f}", duration(own)
        yield [name, *figures, f"{own / fixed:.2f}", f"1.3 and 1.1: {met}"]


def main() -> None:
    headings = ["job", "a process a core", "over one thread each", "alone", "over a fixed team"]
    table("Sharing the cores, at default settings", [*headings, "target"], rows())
    machine.forget_losses()


if __name__ == "__main__":
    work()
