"""Many workers on a slow model whose run time varies."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measure import COMPARISON, comparison, seconds, table
from scipy import special

import relkit as rk


def sleeping(x: np.ndarray) -> float:
    time.sleep(0.04 * special.ndtr(x[1]))  # uniform, with a mean of 20 ms
    return 1 - x[0]


def main() -> None:
    problem = rk.Problem(rk.StandardNormal(2), sleeping, vectorized=False)
    with ThreadPoolExecutor(16) as pool:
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
