"""The normal variates' tails, counted over billions of draws."""

import math
from collections.abc import Iterator

import numpy as np
from measure import table, verdict
from scipy import special

import relkit as rk

DRAWS = 4 * 10**9
SIGMAS = np.array([3.0, 4.0, 4.5, 5.0, 5.5])


def rows(d: int) -> Iterator[list[object]]:
    extremes = []

    def collect(x: np.ndarray) -> np.ndarray:
        extremes.append(x[np.abs(x) > SIGMAS[0]])
        return x[:, 0]

    rk.monte_carlo(rk.Problem(rk.StandardNormal(d), collect), n=DRAWS // d, rng=0)
    values = np.concatenate(extremes)
    for sigma in SIGMAS:
        expected = DRAWS * special.ndtr(-sigma)
        counts = [np.count_nonzero(sign * values > sigma) for sign in (-1, 1)]
        z = [(count - expected) / math.sqrt(expected) for count in counts]
        met = verdict(max(map(abs, z)) < 4)
        yield [d, sigma, f"{expected:.0f}", *counts, f"{z[0]:+.1f}, {z[1]:+.1f}", met]


def main() -> None:
    # Short and long samples take their variates from the streams in different ways.
    table(
        f"Tails of {DRAWS:.0e} normal variates",
        ["inputs", "beyond", "expected", "below", "above", "z", "within 4"],
        (row for d in (10, 1000) for row in rows(d)),
    )
