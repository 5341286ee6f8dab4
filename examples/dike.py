"""The length effect: a longer dike has more chances of a weak spot."""

import numpy as np

import relkit as rk

for length in (100, 1000, 10_000):
    places = np.linspace(0, length, 1 + length // 10)
    alike = np.exp(-(((places[:, None] - places) / 200) ** 2))
    resistance = rk.Vector(rk.LogNormal(8, cov=0.12), len(places), copula_correlation=alike)
    dike = rk.Problem(
        {"resistance": resistance, "head": rk.Gumbel(3, 0.3)},
        lambda resistance, head: resistance.min(axis=1) - head,
    )
    result = rk.estimate(dike, rng=1)
    print(f"{length:>6} m, {resistance.dim:>3} dimensions: pf = {result.pf:.2e} ± {result.cov:.0%}")
