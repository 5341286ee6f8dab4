"""The kernel's tables of x(z), against each law's own quantiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk
from relkit.inputs import tables
from relkit.inputs.compiled import apply_law
from relkit.inputs.joint import space_of

CONTINUOUS = {
    "gumbel": lambda: rk.Gumbel(100, 20),
    "weibull": lambda: rk.Weibull(shape=0.6, scale=3),
    "exponential": lambda: rk.Exponential(2),
    "uniform": lambda: rk.Uniform(-1, 0),
    "gamma": lambda: rk.Gamma(10, 3),
    "steep gamma": lambda: rk.Gamma(shape=0.3, scale=1),
    "beta": lambda: stats.beta(2, 5),
    "arcsine": lambda: stats.beta(0.5, 0.5, loc=100),
    "t": lambda: stats.t(4),
    "cauchy": stats.cauchy,
    "extreme": lambda: stats.genextreme(0.2),
    "kinked": lambda: stats.triang(0.3),
    "truncated": lambda: rk.Truncated(rk.Normal(0, 1), -1, 2),
    "truncated far out": lambda: rk.Truncated(rk.LogNormal(1, 0.3), 6),
}
DISCRETE = {
    "bernoulli": lambda: stats.bernoulli(1e-3),
    "poisson": lambda: stats.poisson(4),
    "wide": lambda: stats.poisson(1e6),
    "heavy": lambda: stats.zipf(3),
    "cut": lambda: rk.Truncated(stats.poisson(4), 2, 9),
    "listed": lambda: stats.rv_discrete(values=([0.1, 0.7, 2.5], [0.2, 0.5, 0.3]))(),
}


def mapped(marginal, z):
    space = space_of(rk.Inputs([marginal]))
    return space.laws[0], space.physical(np.reshape(z, (-1, 1)))[:, 0]


def assert_right_in_z(law, z, x):
    low, high = (law.from_standard(z + step) for step in (-1e-10, 1e-10))
    rounding = 16 * np.spacing(np.abs(x))
    assert np.all((low - rounding <= x) & (x <= high + rounding))
    assert np.all((law.support[0] <= x) & (x <= law.support[1]))
    assert np.all(np.diff(x) >= -rounding[1:] / 4)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_table_is_right_and_monotone_and_serves_nearly_all_samples(name, seed):
    rng = np.random.default_rng(seed)
    z = np.sort(np.append(rng.uniform(-9, 9, 20_000), np.arange(-130, 131) / 16))
    law, x = mapped(CONTINUOUS[name](), z)
    assert_right_in_z(law, z, x)
    assert np.isnan(apply_law(tables.compiled(law), rng.standard_normal(5000))).mean() < 0.08


@given(shape=st.floats(0.02, 1e4), other=st.floats(0.1, 50), beta=st.booleans())
def test_any_gamma_or_beta_law_is_right(shape, other, beta):
    z = np.linspace(-8.5, 8.5, 1501)
    marginal = stats.beta(1 + shape / 200, other) if beta else rk.Gamma(shape=shape, scale=other)
    law, x = mapped(marginal, z)
    assert_right_in_z(law, z, x)


@pytest.mark.parametrize("cut", [False, True])
def test_an_empty_bin_beside_a_double_one_stays_empty(cut):
    counts = np.ones(1000)
    counts[507:509] = 0, 2
    law = stats.rv_histogram((counts, np.arange(1001.0)), density=False)()
    x = mapped(rk.Truncated(law, 0, 1000) if cut else law, np.linspace(-0.1, 0.1, 4001))[1]
    assert not np.any((x > 507) & (x < 508))


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_law_takes_its_own_values(name, seed):
    z = np.random.default_rng(seed).uniform(-4, 4, 5000) * (1 if name == "heavy" else 2.2)
    law, x = mapped(DISCRETE[name](), z)
    assert np.array_equal(x, law.from_standard(z))
    assert not np.isnan(apply_law(tables.compiled(law), z[np.abs(z) < 4])).any()


@pytest.mark.parametrize("name", ["gamma", "t", "kinked", "truncated"])
def test_a_value_does_not_depend_on_what_was_tabulated_before(name, seed):
    z = 3 * np.random.default_rng(seed).standard_normal(1000)
    few = space_of(rk.Inputs([CONTINUOUS[name]()]))
    singly = [few.physical(np.array([[each]]))[0, 0] for each in z[:30]]
    tables._tables.clear()
    assert singly == mapped(CONTINUOUS[name](), z)[1][:30].tolist()


def test_a_few_points_ask_a_slow_law_for_few_quantiles(monkeypatch):
    asked = []

    law, ppf = stats.logistic(), type(stats.logistic)._ppf
    monkeypatch.setattr(type(law.dist), "_ppf", lambda s, p: asked.append(np.size(p)) or ppf(s, p))
    monkeypatch.setattr(type(law.dist), "_isf", lambda s, p: -s._ppf(p))
    inputs = rk.Inputs([law])
    asked.clear()
    space_of(inputs).physical(np.array([[0.3], [0.301], [4.0]]))
    assert sum(asked) == 22


@pytest.mark.parametrize(("dim", "rows"), [(2, 1), (4, 17), (50, 200), (400, 90)])
def test_correlated_inputs_of_mixed_laws(dim, rows, seed):
    rng = np.random.default_rng(seed)
    copula = 0.8 ** np.abs(np.subtract.outer(np.arange(dim), np.arange(dim)))
    copula[dim // 2 :, : dim // 2] = copula[: dim // 2, dim // 2 :] = 0
    kinds = [stats.triang(0.3), rk.Normal(1, 2), rk.Gamma(10, 3)]
    marginals = [kinds[j % 3] for j in range(dim)]
    space, u = (
        space_of(rk.Inputs(marginals, copula_correlation=copula)),
        rng.normal(size=(rows, dim)),
    )
    z = u @ np.linalg.cholesky(copula).T
    exact = np.column_stack([law.from_standard(z[:, j]) for j, law in enumerate(space.laws)])
    for order in "CF":
        assert np.allclose(space.physical(u, None, 2, order), exact, rtol=1e-9, atol=1e-9)


class Gapped(stats.rv_continuous):
    def _cdf(self, x):
        return np.interp(x, [0, 0.3, 0.301, 0.302, 1], [0, 0.3, 0.3, 0.302, 1])

    def _ppf(self, q):
        return np.interp(q, [0, 0.3, 0.3 + 1e-13, 0.302, 1], [0, 0.3, 0.301, 0.302, 1])


def test_a_narrow_gap_stays_empty():
    parts = [stats.Uniform(a=a, b=b) for a, b in ((0, 0.3), (0.301, 0.302), (0.302, 1))]
    z = stats.norm.ppf(np.linspace(0.29901, 0.303, 300))
    for law in (Gapped(a=0, b=1)(), stats.Mixture(parts, weights=[0.3, 0.002, 0.698])):
        if hasattr(law, "icdf") and np.isnan(law.icdf(0.4)):
            pytest.skip("this SciPy has no quantiles for a mixture of uniform laws")
        x = rk.Inputs([law]).to_physical(z[:, None])
        assert not np.any(np.abs(x - 0.3005) < 0.00049)
