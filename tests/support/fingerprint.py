"""A digest of many runs, which must not depend on threads, batches or the instruction set."""

import hashlib
import itertools

import numpy as np
from helpers import doubts_allowed

import relkit as rk
from relkit import dynamics as dyn


def static_runs(threads, batch_size):
    moves = [rk.AdaptiveConditional(), rk.ModifiedMetropolis(), rk.ModifiedMetropolis("uniform")]
    for d, n in ((3, 60_000), (50, 5000), (333, 2000)):
        inputs = [rk.Normal(j, 1 + j / d) for j in range(d)]
        problem = rk.Problem(inputs, lambda x: 5 + x[:, 0] - x[:, 1], batch_size=batch_size)
        yield rk.monte_carlo(problem, target_cov=0.2, rng=7, threads=threads)
        for move in moves:
            yield rk.subset_simulation(problem, n=n, move=move, rng=7, threads=threads)
        yield rk.subset_simulation(problem, n=n, p0=0.13, offspring="star", rng=7, threads=threads)


def correlated_runs(threads, batch_size):
    marginals = [f(5, 1) for f in (rk.LogNormal, rk.Gumbel, rk.Weibull, rk.Gamma, rk.Normal)]
    inputs = rk.Inputs([*marginals, rk.Uniform(0, 1)], copula_correlation=0.3 + 0.7 * np.eye(6))
    problem = rk.Problem(inputs, lambda x: x.sum(axis=1), exceeds=35, batch_size=batch_size)
    for design in ("random", "lhs", "sobol"):
        yield rk.monte_carlo(problem, n=10_000, design=design, rng=7, threads=threads)
    yield rk.subset_simulation(problem, n=5000, rng=7, threads=threads)
    yield rk.subset_importance_sampling(problem, n=5000, rng=7, threads=threads)


def dynamic_runs(threads):
    options = {"rng": 7, "threads": threads}
    load = dyn.WhiteNoise(0.05, 0.04, 8.0, dyn.RiseHoldDecay(1, 4, 1), dyn.CloughPenzien())
    for devices in (dyn.Hysteretic(80, 0.01, 0.02), None):
        problem = rk.FirstExcursion(
            dyn.ShearBuilding([1, 1], [150, 100], devices=devices), load, 0.15
        )
        yield rk.monte_carlo(problem, n=3000, **options)
        for move in (rk.ModifiedMetropolis(), rk.Splitting(), rk.Hybrid()):
            yield rk.subset_simulation(problem, n=3000, move=move, max_levels=3, **options)
    for density in ("conditional", "shifted"):
        yield rk.excursion_sampling(problem, n=1500, density=density, **options)


def fingerprint(threads=1, batch_size=None):
    digest = hashlib.sha256()
    with doubts_allowed():
        for result in itertools.chain(
            static_runs(threads, batch_size),
            correlated_runs(threads, batch_size),
            dynamic_runs(threads),
        ):
            digest.update(repr((result.pf, result.cov, result.n_evals, result.levels)).encode())
            digest.update(result.failure_samples.x.tobytes())
    return digest.hexdigest()
