"""Objects of the library that a user's model, gradient or estimator may refer to."""

import dataclasses
import functools
import operator

from scipy import stats

import relkit as rk
from relkit import dynamics as dyn


def objects():
    normal = rk.Normal(3, 1)
    named = {"R": rk.LogNormal(10, 1), "S": rk.Gumbel(5, 1), "a": normal, "b": normal, "c": 3}
    building = dyn.ShearBuilding([1, 1], [50, 40], devices=dyn.Hysteretic(5, 0.1, 0.2))
    load = dyn.WhiteNoise(1, 0.02, 0.1, filter=dyn.CloughPenzien())
    shaken = rk.FirstExcursion(building, load, 0.1)
    first = operator.itemgetter((..., 0))
    problem = rk.Problem([normal], first, exceeds=4)
    return {
        "families": [normal, rk.Weibull(1, 0.1), rk.Gamma(1, 0.1), rk.Exponential(2)],
        "by_parameters": [rk.LogNormal(mu=0, sigma=1), rk.Gamma(shape=2, scale=1)],
        "bounded": [rk.Uniform(0, 1), rk.Truncated(rk.Gumbel(1, 1), 0, 9)],
        "scipy": rk.Inputs([stats.t(4), stats.poisson(3), 2.0, stats.moyal()]),
        "pearson": rk.Inputs(named, correlation={("R", "S"): 0.3}),
        "copula": rk.Inputs([normal] * 2, copula_correlation={(0, 1): 0.3}),
        "standard": rk.StandardNormal(2),
        "problem": problem,
        "system": rk.series(first, pair=rk.parallel(first, first), scales=[1, 2]),
        "structure": [building, load],
        "excursion": [shaken, shaken.inputs, shaken.model],
        "result": dataclasses.replace(rk.form(problem), n_evals=4, cost=4),
        "samples": rk.monte_carlo(problem, n=200, rng=0),
        "estimator": functools.partial(rk.subset_simulation, move=rk.Hybrid()),
    }
