import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk

normals = st.builds(rk.Normal, st.floats(-100, 100), st.floats(0.1, 100))


@given(st.lists(normals | st.floats(-5, 5), max_size=40), normals, st.integers(0, 200))
def test_normals_and_constants_map_both_ways(others, last, n):
    inputs = pickle.loads(pickle.dumps(rk.Inputs([*others, last])))
    mean, std = np.array([(m.mean, m.std) for m in inputs.marginals]).T
    u = np.random.default_rng(n).normal(size=(n, len(inputs)))
    x = inputs.to_physical(u)
    assert np.array_equal(x, mean + std * u)
    assert np.allclose(inputs.to_standard(x), u * (std > 0))
    random = std > 0
    density = stats.norm.logpdf(x[:, random], mean[random], std[random]).sum(axis=1)
    assert np.allclose(inputs.logpdf(x), density)


def test_cov_is_relative_to_the_size_of_the_mean():
    assert rk.Normal(mean=-20, cov=0.1) == rk.Normal(-20, 2)


def test_zero_spread_is_a_constant():
    inputs = rk.Inputs({"a": rk.Normal(3, 0), "b": rk.Normal(0, 1)})
    assert (len(inputs), inputs.dim) == (2, 1)
    assert np.all(inputs.sample(5, rng=0)[:, 0] == 3)


@pytest.mark.parametrize(
    ("build", "error", "word"),
    [
        (lambda: rk.Normal(1), TypeError, "std"),
        (lambda: rk.Normal(1, 1, cov=1), TypeError, "cov"),
        (lambda: rk.Normal(1, -1), ValueError, "std"),
        (lambda: rk.Normal(0, cov=0.1), ValueError, "mean is 0"),
        (lambda: rk.Normal(math.nan, 1), ValueError, "mean"),
        (lambda: rk.Inputs({"R": "normal"}), TypeError, "'R'"),
        (lambda: rk.Inputs({"R": math.inf}), ValueError, "'R'"),
        (lambda: rk.Inputs({1: rk.Normal(0, 1)}), TypeError, "strings"),
        (lambda: rk.Inputs([1.0]), ValueError, "not constant"),
        (lambda: rk.Inputs([]), ValueError, "at least one"),
        (lambda: rk.Inputs(rk.Normal(0, 1)), TypeError, "dict or a list"),
        (lambda: rk.StandardNormal(0), ValueError, "d must"),
        (lambda: rk.StandardNormal(10**13), MemoryError, "d="),
        (lambda: rk.StandardNormal(2).sample(10**13), MemoryError, "n="),
        (lambda: rk.StandardNormal(2).to_physical(np.zeros((2, 3))), ValueError, "shape"),
        (lambda: rk.StandardNormal(2).to_standard([[0, math.nan]]), ValueError, "nan"),
    ],
)
def test_bad_input_is_named(build, error, word):
    with pytest.raises(error, match=word):
        build()


def test_quantiles_and_cov():
    law = rk.LogNormal(300, cov=0.1)
    assert law.cov == pytest.approx(0.1)
    exact = stats.lognorm(law.sigma, scale=np.exp(law.mu)).ppf([[0.05, 0.98]])
    assert law.quantile([[0.05, 0.98]]) == pytest.approx(exact)
    assert rk.Truncated(rk.Normal(0, 1), low=0).quantile(0.5) == pytest.approx(stats.norm.ppf(0.75))
    with pytest.raises(ValueError, match="between 0 and 1"):
        law.quantile(5)
