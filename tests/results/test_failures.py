import numpy as np
import pytest
from helpers import ALPHA
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk
from relkit.inputs.joint import space_of
from relkit.results.failures import Failures

SPACE = space_of(rk.StandardNormal(1))


def bounds(weights, inside, families=None):
    failures = Failures(weights, SPACE, np.zeros((len(weights), 1)), families)
    return failures.share_bounds(*failures.shares(inside.astype(float)))


@given(st.integers(2, 200), st.integers(1, 5))
def test_equal_families_have_about_the_binomial_bound(n, size):
    families = np.repeat(np.arange(n), size)
    found = bounds(np.full(n * size, 1e-9), families[:, None] < np.arange(n + 1), families)
    exact = stats.beta.ppf(0.975, np.arange(n) + 1, n - np.arange(n))
    assert found[[0, -1]] == pytest.approx([exact[0], 1])
    assert np.all(exact * (1 - 1e-9) <= found[:-1])
    assert np.all(found[:-1] <= exact * (1 + 1 / n))


def test_one_family_bounds_nothing():
    inside = np.arange(5)[:, None] < np.arange(6)
    assert np.all(bounds(np.full(5, 0.01), inside, np.zeros(5, np.intp)) == 1)


@pytest.mark.parametrize("size", [1, 8])
def test_bounds_cover_for_weighted_and_correlated_samples(size, seed):
    rng, shares, runs = np.random.default_rng(seed), np.geomspace(1e-4, 0.9, 12), 400
    families, covered = np.repeat(np.arange(60), size), 0
    for _ in range(runs):
        z = 0.9 * rng.normal(size=60)[families] + 0.19**0.5 * rng.normal(size=60 * size)
        x = 0.3 + 1.2 * z
        weights = 1e-6 * stats.norm.pdf(x) / stats.norm.pdf(z)
        covered += bounds(weights, x[:, None] < stats.norm.ppf(shares), families) >= shares
    assert np.all(covered >= stats.binom.ppf(ALPHA, runs, 0.95))
