"""Narrow peaks, as of a resonance: `python bench/peaks.py [first seed] [count] [method ...]`.

A load is multiplied by a smooth trend plus a peak in one or two inputs, whose place moves with
another input. The settings were tuned on seeds below 1,000.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from measure import table
from scipy import special

import relkit as rk

BUDGET = 10**6
METHODS = "estimate", "importance_sampling", "subset_simulation"


class Peaked(NamedTuple):
    problem: rk.Problem
    pf: float
    kind: str


def generate(seed: int) -> Peaked:
    """The peak holds 50 to 99% of pf, which comes from a quadrature over the peak's inputs."""
    rng = np.random.default_rng(seed)
    kind = ("resonance", "bell", "spot")[seed % 3]
    lowest, highest = {"resonance": (0.004, 0.1), "bell": (0.04, 0.25), "spot": (0.12, 0.3)}[kind]
    width, second = np.exp(rng.uniform(np.log(lowest), np.log(highest), 2))
    place, beside = rng.uniform(-2.5, 2.5), rng.uniform(-1.5, 1.5)
    drift, bend = rng.choice([0, 0.03, 0.2, 0.6]), rng.choice([0, 0, 0.01])
    lean, scatter, beta = rng.uniform(-0.1, 0.1), rng.uniform(0.2, 0.4), rng.uniform(4.3, 5.5)
    terms, share = int(rng.choice([1, 1, 4, 25])), rng.uniform(0.5, 0.99)

    def crest(v: np.ndarray) -> np.ndarray:
        return place + drift * v + bend * v**2

    def factor(a: np.ndarray, b: np.ndarray, v: np.ndarray, height: float) -> np.ndarray:
        t = (a - crest(v)) / width
        peak = 1 / np.hypot(1, t) if kind == "resonance" else np.exp(-(t**2))
        if kind == "spot":
            peak = peak * np.exp(-(((b - beside) / second) ** 2))
        return np.exp(lean * a + 0.03 * np.sin(b)) + height * peak

    def nodes(scale: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        t = np.linspace(-1, 1, count) * np.arcsinh(12 / scale)
        return scale * np.sinh(t), scale * np.cosh(t) * (t[1] - t[0])

    def exact(height: float) -> float:
        (da, wa), (db, wb) = nodes(width, 121), nodes(second if kind == "spot" else 3, 41)
        v = np.linspace(-6, 6, 13)[:, None, None]
        a, b = crest(v) + da[:, None], beside + db
        density = np.exp(-(a**2 + b**2 + v**2) / 2) / (2 * np.pi) ** 1.5
        fails = special.ndtr(np.log(factor(a, b, v, height)) / scatter - beta)
        return float(np.sum(fails * density * wa[:, None] * wb))

    low, high, wanted = 0.0, 30.0, exact(0) / (1 - share)
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if exact(middle) < wanted else (low, middle)

    def margin(x: np.ndarray) -> np.ndarray:
        load = np.exp(0.9 * scatter * x[:, 4:].sum(axis=1) / np.sqrt(terms))
        strength = np.exp(scatter * (beta + np.sqrt(0.19) * x[:, 3]))
        return strength - load * factor(x[:, 0], x[:, 1], x[:, 2], high)

    return Peaked(rk.Problem(rk.StandardNormal(4 + terms), margin), exact(high), kind)


def row(method: str, kind: str, cases: dict[int, Peaked]) -> list[object]:
    far = wrong = flagged = 0
    calls = []
    for seed, case in cases.items():
        if case.kind == kind:
            result = getattr(rk, method)(case.problem, rng=seed, threads=1, max_evals=BUDGET)
            low, high = result.ci()
            missed = result.converged and not low <= case.pf <= high
            far += missed and not 0.65 < result.pf / case.pf < 1.35
            wrong, flagged = wrong + missed, flagged + (not result.converged)
            calls.append(result.n_evals)
    return [f"`{method}`", kind, len(calls), wrong, far, flagged, f"{np.median(calls):,.0f}"]


def main(first: str = "6000", count: str = "90", *methods: str) -> None:
    warnings.simplefilter("ignore", rk.ReliabilityWarning)
    cases = {seed: generate(seed) for seed in range(int(first), int(first) + int(count))}
    headings = ["method", "peak", "runs", "wrong", "and over 35% off", "flagged", "median calls"]
    kinds = sorted({case.kind for case in cases.values()})
    table("Narrow peaks", headings, (row(m, k, cases) for m in methods or METHODS for k in kinds))


if __name__ == "__main__":
    main(*sys.argv[1:])
