"""A sea state whose period depends on its wave height."""

import numpy as np

import relkit as rk


def period(Hs):
    return rk.LogNormal(mu=0.1 + 1.489 * Hs**0.1901, sigma=0.04 + 0.1748 * np.exp(-0.2243 * Hs))


sea = {"Hs": rk.Weibull(shape=1.471, scale=2.776, shift=0.8888), "Tz": rk.Conditional(period)}
problem = rk.Problem(sea, lambda Hs, Tz: Hs * Tz, exceeds=200)
print(rk.estimate(problem, rng=1), rk.form(problem), sep="\n\n")
