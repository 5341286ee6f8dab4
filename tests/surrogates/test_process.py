"""The Gaussian process against plain linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from relkit.surrogates.fitting import fitted
from relkit.surrogates.process import Process
from relkit.surrogates.warps import Shapes


def example(n, dim, gaussian, seed):
    rng = np.random.default_rng(seed)
    points, lengths = rng.normal(size=(n, dim)), rng.uniform(1, 3, dim)
    directions = rng.normal(size=(dim, seed % 3)) / 3
    return Process(points, np.sin(points).sum(axis=1), lengths, directions, 1e-3, gaussian)


def textbook(process, new):
    """Universal kriging by its bordered system."""

    def correlations(a, b):
        gaps = a[:, None] - b
        squares = np.square(gaps / process.lengths).sum(2) + np.square(
            gaps @ process.directions
        ).sum(2)
        r = np.sqrt(5 * squares)
        return np.exp(-squares / 2) if process.gaussian else (1 + r + r**2 / 3) * np.exp(-r)

    known, y = process.points, process.targets
    terms, (n, dim) = np.column_stack([np.ones(len(y)), known]), known.shape
    matrix = correlations(known, known) + process.nugget * np.eye(n)
    bordered = np.block([[matrix, terms], [terms.T, np.zeros((dim + 1, dim + 1))]])
    right = np.vstack([correlations(known, new), np.ones(len(new)), new.T])
    weights = np.linalg.solve(bordered, np.append(y, np.zeros(dim + 1)))
    left = 1 + process.nugget - np.sum(right * np.linalg.solve(bordered, right), axis=0)
    return weights @ right, np.sqrt(weights[:n] @ y / (n - dim - 1) * left)


@given(
    st.integers(10, 70), st.integers(1, 6), st.booleans(), st.integers(0, 99), st.integers(0, 300)
)
def test_predictions_are_those_of_universal_kriging(n, dim, gaussian, seed, count):
    process = example(n, dim, gaussian, seed)
    new = 2 * np.random.default_rng(seed + 1).normal(size=(count, dim))
    np.testing.assert_allclose(process.predict(new, 1), textbook(process, new), 1e-6, 1e-7)


def test_threads_change_no_bit():
    process, new = example(60, 4, False, 1), np.random.default_rng(0).normal(size=(5000, 4))
    assert np.array_equal(process.predict(new, 1), process.predict(new, 3))


def test_each_point_is_foretold_as_if_it_were_left_out():
    whole = example(30, 3, False, 2)
    rest = Process(
        whole.points[1:], whole.targets[1:], whole.lengths, whole.directions, 1e-3, False
    )
    assert whole.left_out()[0][0] == pytest.approx(textbook(rest, whole.points[:1])[0][0])


@given(st.floats(-8, 8), st.floats(-9, 9), st.floats(-12, 12))
def test_a_warp_rises_keeps_its_zero_and_can_be_undone(skew, tails, exponent):
    margins = 10**exponent * np.linspace(-1, 3, 9)
    warp = Shapes(margins).warp(skew, tails)
    y = warp(margins)
    assert np.all(np.diff(y) > 0)
    assert y[2] == 0
    np.testing.assert_allclose(warp.undone(y), margins, rtol=1e-6)
    assert Shapes(margins).of(warp) == pytest.approx((skew, tails), abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_product_less_a_constant_is_learnt_from_few_points(sign):
    rng = np.random.default_rng(0)
    points, slopes = 2 * rng.normal(size=(20, 6)), rng.uniform(0.1, 0.3, 6)
    fit = fitted(points, sign * (np.exp(points @ slopes) - 3), False, None, True)
    root = optimize.brentq(lambda t: fit.process.predict(t * slopes[None], 1)[0][0], 0, 20)
    assert root * slopes @ slopes == pytest.approx(np.log(3), rel=1e-3)
