"""The inner object of `Inputs` keeps points with constants and points without them apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk
from relkit.inputs.joint import inputs_of, space_of

LAWS = [2.5, rk.Normal(1, 2), rk.Gumbel(3, 1), rk.Truncated(rk.LogNormal(2, 1), 1), stats.t(5)]
SPACE = space_of(rk.Inputs({"k": 2.0, "R": rk.Normal(10, 1), "S": rk.Normal(5, 2)}))


@given(st.lists(st.sampled_from(LAWS), max_size=5), st.floats(0, 0.8))
def test_round_trips_wherever_the_constants_stand(laws, rho):
    d = len(laws) + 1
    inputs = rk.Inputs([*laws, rk.Normal(0, 1)], copula_correlation=rho + (1 - rho) * np.eye(d))
    space, u = space_of(inputs), np.random.default_rng(0).normal(size=(7, inputs.dim))
    wide, x = space.with_constants(u), space.physical(u)
    assert np.array_equal(space.without_constants(wide), u)
    assert np.array_equal(inputs.to_physical(wide), x)
    assert space.standard(x) == pytest.approx(u, abs=1e-7)
    assert np.all(x[:, [law == 2.5 for law in [*laws, None]]] == 2.5)
    again = inputs_of(space)
    assert (again.marginals, repr(again)) == (inputs.marginals, repr(inputs))


@pytest.mark.parametrize("method", ["physical", "with_constants", "correlated", "decorrelated"])
def test_a_point_with_constants_is_not_taken_for_one_without(method):
    with pytest.raises(ValueError, match=r"shape \(n, 2\).*not constant"):
        getattr(SPACE, method)(np.zeros((4, 3)))


@pytest.mark.parametrize("method", ["standard", "without_constants", "latent", "logpdf"])
def test_a_point_without_constants_is_not_taken_for_one_with(method):
    with pytest.raises(ValueError, match=r"shape \(n, 3\).*constants included"):
        getattr(SPACE, method)(np.zeros((4, 2)))
