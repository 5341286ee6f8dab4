"""Many workers on a slow model, in threads and on a local Dask cluster."""

import contextlib
import functools
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from distributed import Client, LocalCluster
from measure import COMPARISON, comparison, duration, seconds, table, verdict
from scipy import special

import relkit as rk


def sleeping(x: np.ndarray) -> float:
    time.sleep(0.04 * special.ndtr(x[1]))  # uniform, with a mean of 20 ms
    return 1 - x[0]


def slow(x: np.ndarray, pause: float) -> float:
    time.sleep(pause)
    return 3 - x[0]


def slow_problem(pause: float) -> rk.Problem:
    model = functools.partial(slow, pause=pause)
    return rk.Problem(rk.StandardNormal(2), model, vectorized=False)


@contextlib.contextmanager
def cluster_of(workers: int) -> Iterator[Client]:
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    cluster = LocalCluster(n_workers=workers, silence_logs=logging.CRITICAL, **local)
    with cluster, Client(cluster) as client:
        yield client


def from_empty(job: Callable[[Client], object]) -> float:
    with cluster_of(0) as client:
        client.cluster.adapt(minimum=0, maximum=8)
        began = time.perf_counter()
        job(client)
        return time.perf_counter() - began


def row(job: str, peer: str, ours: float, theirs: float, most: float) -> list[str]:
    goal = f"{most:g}: {verdict(ours <= most * theirs)}"
    return [job, duration(ours), peer, duration(theirs), f"{ours / theirs:.2f}", goal]


def dask_rows() -> Iterator[list[str]]:
    points, calls = list(np.random.default_rng(0).normal(size=(400, 2))), slow_problem(0.5)
    ours = from_empty(lambda client: rk.monte_carlo(calls, n=400, rng=0, executor=client))
    theirs = from_empty(lambda client: client.gather(client.map(calls.model, points)))
    yield row("400 calls of 0.5 s, adapting from 0 to 8 workers", "`client.map`", ours, theirs, 1.3)
    chains = functools.partial(rk.subset_simulation, slow_problem(0.25), n=160, rng=0, check=False)
    with cluster_of(16) as client, ThreadPoolExecutor(16) as pool:
        rk.monte_carlo(slow_problem(0.25), n=64, executor=client)  # so that all have imported
        jobs = [lambda _, e=e: chains(executor=e) for e in (client, pool)]
        times = seconds(*jobs, rounds=1)
    yield row("16 chains on 16 workers, 0.25 s a call", "threads", *times, 1.2)


def main() -> None:
    problem = rk.Problem(rk.StandardNormal(2), sleeping, vectorized=False)
    with ThreadPoolExecutor(16) as pool:
        rk.monte_carlo(problem, n=16, executor=pool)  # so that all is imported
        jobs = [
            lambda seed, e=e: rk.monte_carlo(problem, n=500, rng=seed, executor=e)
            for e in (pool, None)
        ]
        times = seconds(*jobs, rounds=1)
    table(
        "Workers",
        COMPARISON,
        [comparison("500 calls of 20 ms, 16 workers", "one worker", *times, 13)],
    )
    table("Dask", [*COMPARISON[:4], "times as long", "target"], dask_rows())


if __name__ == "__main__":
    main()
