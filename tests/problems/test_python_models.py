import functools
import math
import pickle

import numpy as np
import pytest
from helpers import of_u

import relkit as rk

NAMED = {"R": rk.Normal(10, 1), "k": 2, "unused": rk.Normal(0, 1), "S": rk.Normal(3, 0.5)}


def run(problem):
    result = rk.subset_simulation(problem, n=1000, rng=3)
    return result.pf, result.cov, result.n_evals, result.failure_samples.x.tolist()


def whole(u):
    return np.ceil(300 - 100 * u)


def overwriting(u):
    values = whole(u)
    u[:] = np.nan
    return values


@pytest.mark.parametrize(
    "model",
    [
        lambda u: whole(u).tolist(),
        lambda u: whole(u)[:, None],
        lambda u: whole(u).astype(np.float32),
        lambda u: whole(u).astype(int),
        lambda u: whole(u).astype(object),
        overwriting,
        lambda u, buffer=np.empty(1000): np.add(whole(u), 0, out=buffer[: len(u)]),  # noqa: B008
    ],
)
def test_any_form_of_output_gives_the_same_result(model):
    assert run(of_u(model)) == run(of_u(whole))


@pytest.mark.parametrize(
    ("inputs", "model", "vectorized"),
    [
        (NAMED, lambda S, *, R, k, other=1: R - k * S * other, True),
        (NAMED, lambda **x: x["R"] - x["k"] * x["S"], True),
        (NAMED, functools.partial(lambda zero, R, k, S: R - k * S + zero, 0), True),
        (NAMED, lambda R, k, S: math.fsum([R, -k * S]), False),
        (list(NAMED.values()), lambda x: x[:, 0] - x[:, 1] * x[:, 3], True),
        (list(NAMED.values()), lambda x: np.array([x[0] - x[1] * x[3]]), False),
    ],
)
def test_any_form_of_call_gives_the_same_result(inputs, model, vectorized):
    expected = run(rk.Problem(NAMED, lambda R, k, S: R - k * S))
    assert run(rk.Problem(inputs, model, vectorized=vectorized)) == expected


def test_the_model_gets_contiguous_arrays_of_at_most_the_batch_size():
    seen = []
    named = rk.Problem(NAMED, lambda k, R: seen.extend([k, R]) or R - 10, batch_size=70)
    unnamed = rk.Problem(rk.StandardNormal(3), lambda x: seen.append(x) or x[:, 0], batch_size=70)
    for problem in (named, unnamed):
        rk.monte_carlo(problem, n=100, rng=0)
    assert [x.shape for x in seen] == [(70,), (70,), (30,), (30,), (70, 3), (30, 3)]
    assert all(x.flags.c_contiguous for x in seen)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda x: 3 - x.sum(), "one number for .*axis=1"),
        (lambda x: 1.0, "vectorized=False"),
        (lambda x: x[:, 0] > 3, "booleans.*margin"),
        (lambda x: 3 - x[:, 0] if x[:, 1] > 0 else 1, "`if`.*vectorized=False"),
        (lambda x: math.sin(x[:, 0]), "math module.*vectorized=False"),
        (lambda x: x[0] + x[1], r"x\[:, j\]"),
        (lambda x: x, r"shape \(\d+, 20\)"),
        (lambda x: None, "return statement"),
        (lambda x: x[:, 0] + 0j, "complex"),
        (lambda x: ["a"] * len(x), "real numbers"),
        (lambda x: np.ma.log(x[:, 0]), "NaN"),
        (lambda x: x[:, 0] + 1 / (len(x) < 15), "neither half"),
    ],
)
def test_a_misshapen_model_is_told_the_cause_and_the_cure(model, cause):
    with pytest.raises(rk.ModelError, match=cause):
        rk.monte_carlo(rk.Problem(rk.StandardNormal(20), model), n=20, rng=0)


@pytest.mark.parametrize("model", [lambda x: x[0] > 3, lambda x: x, lambda x: None])
def test_a_scalar_model_must_return_one_real_number(model):
    with pytest.raises(rk.ModelError, match="model"):
        rk.monte_carlo(rk.Problem(rk.StandardNormal(2), model, vectorized=False), n=5, rng=0)


def raising(X):
    if np.any(X > 17):
        raise ZeroDivisionError("the solver diverged")
    return 18 - X


def spoiling(X):
    X[X > 17] = np.nan
    return 18 - X


@pytest.mark.parametrize("estimator", [rk.subset_simulation, rk.monte_carlo])
@pytest.mark.parametrize(
    ("model", "vectorized"),
    [
        (raising, True),
        (raising, False),
        (spoiling, True),
        (lambda X: math.nan if X > 17 else 18 - X, False),
    ],
)
def test_a_failing_model_raises_with_the_offending_input(estimator, model, vectorized):
    problem = rk.Problem({"c": 1, "X": rk.Normal(10, 2)}, model, vectorized=vectorized)
    with pytest.raises(rk.ModelError, match=r"c=1\.0, X=\d") as caught:
        estimator(problem, n=100_000, rng=0)
    error = caught.value
    assert error.x[1] > 17
    assert repr(float(error.x[1])) in str(error)
    assert isinstance(error.__cause__, ZeroDivisionError) == (model is raising)
    assert np.array_equal(pickle.loads(pickle.dumps(error)).x, error.x)


@pytest.mark.parametrize(
    ("inputs", "model", "words"),
    [
        (NAMED, lambda R, load: R - load, "'load'"),
        (NAMED, lambda x: x, "as a list"),
        (NAMED, lambda: 1, "none of them"),
        ([rk.Normal(0, 1)] * 2, lambda a, b: a - b, "with a dict"),
        (NAMED, "R - S", "model must be a function"),
    ],
)
def test_a_model_that_does_not_fit_its_inputs_is_refused_at_once(inputs, model, words):
    with pytest.raises(TypeError, match=words):
        rk.Problem(inputs, model)
