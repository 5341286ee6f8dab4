"""One object of every type that can be saved. tests/data holds them as each format wrote them."""

import numpy as np
from scipy import stats

import relkit as rk
from relkit import dynamics as dyn

INPUTS = rk.Inputs(
    {
        "R": rk.LogNormal(10, 1),
        "S": rk.Gumbel(7, 1),
        "w": rk.Weibull(1, 0.1),
        "g": rk.Gamma(1, 0.1),
        "e": rk.Exponential(1),
        "u": rk.Uniform(0, 1),
        "cut": rk.Truncated(stats.t(5, scale=2), 0),
        "t": stats.logistic(1, 2),
        "c": 3,
    },
    correlation={("R", "S"): 0.3},
)
PROBLEM = rk.Problem(INPUTS, lambda R, S: R - S)
SMALL = rk.Problem(rk.StandardNormal(1), lambda x: x[:, 0], exceeds=1.5)
SHAKEN = rk.FirstExcursion(dyn.Oscillator(6, 0.05), dyn.WhiteNoise(1, 0.1, 0.5), 0.5)

BUILDERS = {
    "monte_carlo": lambda: rk.monte_carlo(PROBLEM, n=300, rng=0),
    "bound": lambda: rk.subset_simulation(
        rk.benchmarks.get("linear_2").problem, n=30, max_levels=2, rng=0
    ),
    "subset": lambda: rk.subset_simulation(
        SHAKEN, n=50, move=rk.Hybrid(), keep_samples=True, rng=0
    ),
    "weighted": lambda: rk.subset_importance_sampling(SMALL, n=60, rng=0),
    "excursion": lambda: rk.excursion_sampling(SHAKEN, n=20, rng=0),
    "form": lambda: rk.form(SMALL),
    "sorm": lambda: rk.sorm(PROBLEM),
    "replication": lambda: rk.replicate(rk.monte_carlo, SMALL, 2, n=50, rng=0),
    "function": lambda: rk.failure_probability_function(SMALL, {(0, "mean"): (0, 1)}, n=40, rng=0),
}

FRAME = rk.Problem(
    {"k": 3.0, "a": rk.Normal(0, 1), "b": rk.Normal(0, 1)},
    lambda k, a, b: {"alone": k + a, "left": 1 - a, "right": np.where(b > 3, np.nan, 2 - b)},
    system=rk.series("alone", rk.parallel("left", "right")),
    on_error="safe",
)
BUILDERS_OF_FORMAT_2 = {
    "system": lambda: rk.form(FRAME),
    "estimate": lambda: rk.estimate(FRAME, target_cov=0.2, max_evals=2000, expensive=False, rng=0),
    "active": lambda: rk.active_learning(FRAME, target_cov=0.2, rng=0),
    "pooled": lambda: rk.estimate(
        rk.benchmarks.get("running_sum_105").problem, target_cov=0.9, max_evals=9000, rng=0
    ),
}
