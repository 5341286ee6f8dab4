"""Each move must leave a known conditional law unchanged."""

import numpy as np
import pytest
from helpers import ALPHA, assert_close, doubts_allowed, of_u
from scipy import integrate, stats

import relkit as rk

MOVES = [
    rk.AdaptiveConditional(),
    rk.ModifiedMetropolis(),
    rk.ModifiedMetropolis("uniform", 2.0),
    rk.ModifiedMetropolis(spread="adaptive"),
    rk.ModifiedMetropolis("uniform", "adaptive"),
]


class Drifting(rk.AdaptiveConditional):
    """A wrong move: its candidates are 4% too far out."""

    def _step(self, nursery, count, spread):
        population = nursery.population
        moved = population.propose(self._rule, spread, nursery.key, count, 1)
        population.pool[moved] *= 1.04
        return population.settle(nursery.gate.evaluate(population.pool, moved), nursery.chains)


def first_levels(move, d, n, seed, **options):
    problem = of_u(lambda u: u, d, exceeds=50)
    with pytest.warns(rk.ReliabilityWarning, match="max_levels"):
        return rk.subset_simulation(
            problem, n=n, move=move, max_levels=2, keep_samples=True, rng=seed, **options
        ).levels


def invariance_p_value(move, d, seed, **options):
    n = 100_000 if d < 100 else 30_000
    start, level = first_levels(move, d, n, seed, **options)
    ends = level.x[-n // 10 :]  # one state of each chain, so they are independent
    assert np.mean(np.all(ends == level.x[: n // 10], axis=1)) < 0.7
    constrained = stats.kstest(ends[:, -1], stats.truncnorm(start.threshold, np.inf).cdf)
    free = stats.kstest(ends[:, :-1].ravel(), "norm")
    return 2 * min(constrained.pvalue, free.pvalue)


@pytest.mark.parametrize("move", MOVES, ids=repr)
@pytest.mark.parametrize(("d", "offspring"), [(3, "chains"), (3, "star"), (131, "chains")])
def test_the_conditional_law_is_unchanged(move, d, offspring, seed):
    assert invariance_p_value(move, d, seed, offspring=offspring) > ALPHA


def test_a_wrong_move_is_rejected(seed):
    assert invariance_p_value(Drifting(), 3, seed) < ALPHA


@pytest.mark.parametrize(
    ("proposal", "step"), [("gaussian", stats.norm(0, 1.5)), ("uniform", stats.uniform(-1.5, 3))]
)
def test_metropolis_components_move_as_often_as_theory_says(proposal, step, seed):
    # A standard normal component accepts a step s with probability 2 Phi(-|s| / 2).
    rate = 2 * integrate.quad(lambda s: 2 * stats.norm.sf(s / 2) * step.pdf(s), 0, step.isf(0))[0]
    _, level = first_levels(rk.ModifiedMetropolis(proposal, 1.5), 130, 20_000, seed)
    before, after = level.x[:2000], level.x[2000:4000]
    changed = (before != after)[np.any(before != after, axis=1), :-1]
    assert_close(changed.mean(), rate, np.sqrt(rate * (1 - rate) / changed.size))


@pytest.mark.parametrize("move", [MOVES[0], *MOVES[3:]], ids=repr)
def test_adaptive_moves_hold_the_acceptance_between_30_and_50_percent(move, seed):
    problem = rk.Problem(rk.StandardNormal(20), lambda x: x.sum(axis=1), exceeds=27)
    with doubts_allowed():
        levels = rk.subset_simulation(problem, n=5000, move=move, rng=seed).levels
    assert len(levels) > 7
    assert all(0.3 < level.acceptance < 0.5 for level in levels[2:])


@pytest.mark.parametrize(
    "options", [{"proposal": "cauchy"}, {"spread": 0}, {"spread": "auto"}, {"spread": np.nan}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        rk.ModifiedMetropolis(**options)
