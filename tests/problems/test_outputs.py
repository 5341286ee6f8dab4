"""Models with several outputs: one run is one call, wherever it is made."""

import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_agrees, assert_close, doubts_allowed
from scipy import stats

import relkit as rk

INPUTS = {"a": rk.Normal(0, 1), "k": 2.0, "b": rk.Normal(0, 1)}
TREE = rk.series("far", rk.parallel("left", "right"))
sf = stats.norm.sf
PF = sf(3) + sf(2) ** 2


def named(a, k, b):
    return {"far": 1e3 * (3 + a), "left": k - a, "right": k - b}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (named, {"system": TREE}),
        (named, {"system": TREE, "vectorized": False}),
        (lambda **x: tuple(named(**x).values()), {"system": rk.series(0, rk.parallel(1, 2))}),
        (
            lambda **x: 7 - np.column_stack(list(named(**x).values())),
            {"system": rk.series(0, rk.parallel(1, 2)), "exceeds": 7},
        ),
    ],
)
def test_every_way_to_write_it_is_the_same_system(model, options, seed):
    problem = rk.Problem(INPUTS, model, **options)
    assert rk.form(problem).pf == pytest.approx(PF, rel=1e-3)
    assert_agrees(rk.estimate(problem, target_cov=0.1, rng=seed), PF)


@pytest.mark.parametrize("system", [TREE, "series", "parallel"])
@pytest.mark.parametrize("method", [rk.estimate, rk.subset_simulation, rk.form])
def test_one_run_is_one_call_and_a_checkpoint_spares_them_all(system, method, tmp_path):
    calls = []
    problem = rk.Problem(
        INPUTS, lambda a, k, b: calls.append(len(a)) or named(a, k, b), system=system
    )
    options = {"max_evals": 20_000, "checkpoint": tmp_path / "run"}
    with doubts_allowed():
        first = method(problem, **options)
        # A checkpoint asks for the outputs' names, even if the method does not.
        assert first.n_evals in (sum(calls), sum(calls) - isinstance(system, str))
        calls.clear()
        assert str(method(problem, **options)) == str(first)
    assert calls == []


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_changes_nothing(pool):
    problem = rk.Problem(INPUTS, named, system="series")
    with pool(2) as executor:
        result = rk.estimate(problem, target_cov=0.2, rng=1, executor=executor)
        modes = rk.failure_modes(problem, result, executor=executor)
    assert str(result) == str(rk.estimate(problem, target_cov=0.2, rng=1))
    assert modes == rk.failure_modes(problem, result)


def test_a_solver_with_several_outputs(tmp_path):
    (deck := tmp_path / "deck").write_text("{{a}} {{k}} {{b}}")

    def parse(folder):
        a, k, b = map(float, (folder / "deck").read_text().split())
        return named(a, k, b)

    solver = rk.CommandModel(
        [sys.executable, "-S", "-c", ""], templates=[deck], parse=parse, jobs=2
    )
    result = rk.form(rk.Problem(INPUTS, solver, system=TREE), step=0.01)
    assert result.pf == pytest.approx(PF, rel=1e-3)


def test_the_shares_of_the_modes(seed):
    problem = rk.Problem(INPUTS, named, system=TREE)
    found = rk.failure_modes(problem, rk.estimate(problem, rng=seed))
    assert_close(found.share["far"], sf(3) / PF, found.std_error["far"])
    assert found.share["far"] + found.share[1] == pytest.approx(1)


def test_a_mode_that_no_sample_shows_has_an_upper_bound(seed):
    problem = rk.Problem(rk.StandardNormal(2), lambda x: [2, 4] - x, system="series")
    found = rk.failure_modes(problem, rk.monte_carlo(problem, n=500, rng=seed))
    assert found.high[1] > sf(4) / sf(2)
    assert found.std_error[1] > 0


def test_an_output_that_is_undefined_matters_only_if_the_others_do_not_decide(seed):
    def model(x):
        return 1 - x[:, 0], np.where(x[:, 0] > 0, np.nan, 1.0)

    def pf(system, on_error):
        problem = rk.Problem(rk.StandardNormal(1), model, system=system, on_error=on_error)
        return rk.monte_carlo(problem, n=20_000, rng=seed)

    assert_agrees(pf("series", "safe"), sf(1))
    assert_agrees(pf("series", "fail"), 0.5)
    assert_agrees(pf("parallel", "fail"), sf(1))


@pytest.mark.parametrize(
    ("model", "system", "error", "words"),
    [
        (named, rk.series("far", "near"), rk.ModelError, "'near', but the model's outputs are"),
        (named, None, rk.ModelError, "system="),
        (named, "serial", ValueError, "series"),
        (named, rk.series(named), TypeError, "names of the model's outputs"),
        (rk.series("far"), None, TypeError, "system="),
        (rk.series(named), "series", TypeError, "system="),
        (lambda a: a, "series", rk.ModelError, "column_stack"),
        (lambda a, b: np.array([a, b]), "series", rk.ModelError, "column_stack"),
        (lambda a: {"broken": a > 3}, "series", rk.ModelError, "booleans"),
        (lambda a: {}, "series", rk.ModelError, "no output"),
    ],
)
def test_a_slip_is_named(model, system, error, words):
    with pytest.raises(error, match=words):
        rk.monte_carlo(rk.Problem(INPUTS, model, system=system), n=100, rng=0)
