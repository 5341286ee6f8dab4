"""`estimate` on non-linear buildings."""

import math

import numpy as np
import pytest
from scipy import stats

import relkit as rk
from relkit import dynamics as dyn


def test_the_hysteretic_benchmark_takes_a_few_thousand_trajectories(seed):
    benchmark = rk.benchmarks.get("building_hysteretic_0.018")
    result = rk.estimate(benchmark.problem, rng=seed)
    assert abs(math.log(result.pf / benchmark.pf)) < 4.5 * math.hypot(result.cov, 0.015)
    assert "stand-in" in result.message
    assert result.n_evals < 12_000


@pytest.mark.parametrize("law", [dyn.Bilinear(0.004), dyn.BoucWen(0.004, 0.3)])
@pytest.mark.parametrize("k", [3e7, rk.LogNormal(3e7, cov=0.1)])
def test_strong_yielding_agrees_with_monte_carlo(law, k, seed):
    load = dyn.WhiteNoise(1e-2, 0.02, 4.0, filter=dyn.CloughPenzien())

    def problem(limit):
        def building(k):
            return dyn.ShearBuilding([4e4] * 2, k, yielding=law, dampers=dyn.Viscous(2e4, 0.5))

        return rk.FirstExcursion(building, load, limit, inputs={"k": k}, discrete=True)

    limit = 0.055 if isinstance(law, dyn.Bilinear) else 0.029
    counted = rk.monte_carlo(problem(limit), n=40_000, rng=seed)
    result = rk.estimate(problem(limit), target_cov=0.1, rng=seed)
    assert counted.pf < 0.02
    assert abs(math.log(result.pf / counted.pf)) < 4.5 * math.hypot(result.cov, counted.cov)


def test_a_rare_defect_is_not_lost(seed):
    def problem(weak):
        def frame(weak):
            law = dyn.Bilinear([0.06, np.where(weak > 0, 0.003, 0.06), 0.06])
            return dyn.ShearBuilding([1, 1, 1], [600, 500, 300], 0.03, yielding=law)

        load = dyn.WhiteNoise(0.02, 0.01, 4.0, dyn.RiseHoldDecay(1, 3), dyn.KanaiTajimi())
        return rk.FirstExcursion(frame, load, 0.15, inputs={"weak": weak}, discrete=True)

    given, rare = rk.monte_carlo(problem(1), n=10_000, rng=seed), problem(stats.bernoulli(1e-6))
    result = rk.estimate(rare, rng=seed)
    assert abs(math.log(result.pf / (1e-6 * given.pf))) < 4.5 * math.hypot(result.cov, given.cov)
    with pytest.warns(rk.ReliabilityWarning, match="samples lack.* weak=1|ancestors"):
        rk.subset_simulation(rare, rng=seed)
