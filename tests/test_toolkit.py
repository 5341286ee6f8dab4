"""An estimator written outside the package, as docs/extending.md shows."""

import ast
import inspect
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_agrees, assert_calibrated, of_u, run_code_of, study
from scipy import stats

import relkit as rk
from relkit import dynamics as dyn
from relkit.toolkit import Batch, Goal, Run, Source, WeightedSampler

PAGE = Path(__file__).parents[1] / "docs" / "extending.md"
SHAKEN = rk.FirstExcursion(dyn.Oscillator(6, 0.05), dyn.WhiteNoise(1, 0.1, 0.2), 0.3, discrete=True)


@pytest.fixture(scope="module")
def stretched():
    return run_code_of(PAGE)["stretched"]


def test_the_recipe_has_no_private_name():
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        assert not re.search(r"\b_\w", ast.unparse(ast.parse(block)))


@pytest.mark.parametrize("name", ["four_branches", "three_peaks", "axial_bar"])
def test_the_recipe_is_calibrated_for_both_senses_of_failure(name, stretched, seed):
    benchmark = rk.benchmarks.get(name)
    assert_calibrated(study(stretched, benchmark.problem, 40, n=5000, rng=seed), benchmark.pf)


def test_it_takes_constants_and_dynamic_problems(stretched, seed):
    problem = rk.Problem({"k": 2.0, "S": rk.Normal(1, 1)}, lambda k, S: k * S, exceeds=8)
    assert_agrees(stretched(problem, rng=seed), stats.norm.sf(3))
    assert_agrees(stretched(SHAKEN, n=4000, rng=seed), rk.excursion_sampling(SHAKEN, n=10**5).pf)


def test_it_gets_executors_checkpoints_budgets_saving_and_help(stretched, tmp_path):
    calls = []
    problem = of_u(lambda u: 2 - u)
    counted = of_u(lambda u: calls.append(len(u)) or 2 - u)
    with ThreadPoolExecutor(2) as pool:
        first = stretched(problem, n=900, rng=1, executor=pool, checkpoint=tmp_path / "run")
    with pytest.warns(rk.ReliabilityWarning, match="code or data differs"):
        assert stretched(counted, n=900, checkpoint=tmp_path / "run").pf == first.pf
    assert sum(calls) == 2
    stretched(problem, n=901, checkpoint=tmp_path / "run")
    assert len(rk.load(tmp_path / "run").x) == 901
    with pytest.warns(rk.ReliabilityWarning, match="max_evals"):
        assert stretched(problem, n=900, max_evals=500).n_evals == 500
    first.save(tmp_path / "saved")
    assert str(rk.load(tmp_path / "saved")) == str(first)
    assert "checkpoint : path" in inspect.getdoc(stretched)


@pytest.mark.parametrize("problem", [of_u(lambda u: 1 - u, 3), SHAKEN], ids=["static", "dynamic"])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda gate, u, logs: gate.scores(u[:, :2]), r"shape \(n, 3\)"),
        (lambda gate, u, logs: gate.scores(u[0]), r"shape \(n, 3\)"),
        (lambda gate, u, logs: gate.evaluate(u, np.array([len(u)])), "rows must lie"),
        (lambda gate, u, logs: gate.evaluate(u, np.array([0, -1])), "rows must lie"),
        (lambda gate, u, logs: Batch(logs[1:], u), "one log weight for each"),
        (lambda gate, u, logs: Batch(logs[:, None], u), "one log weight for each"),
        (lambda gate, u, logs: Batch(logs == 0, u), "must be floats"),
        (lambda gate, u, logs: Batch(logs, np.ones_like(u)), "repeats an earlier"),
        (lambda gate, u, logs: Batch(logs * np.nan, u), "NaN"),
        (lambda gate, u, logs: Batch(logs[1:], u[1:]), "must return them all"),
        (lambda gate, u, logs: Batch(logs, u[:, :2]), r"shape \(n, 3\)"),
    ],
)
def test_a_slip_is_named(problem, spoil, words):
    with Run("careless", {"problem": problem, "rng": 1}) as run:
        source = Source(run, "samples")

        def draw(first, count):
            return spoil(run.gate, source.normals(count), np.zeros(count))

        with pytest.raises(ValueError, match=words):
            WeightedSampler(run).pursue(Goal(50, None), draw, 20)


def test_a_run_without_the_estimators_seed_cannot_sample():
    with Run("careless", {"problem": SHAKEN}) as run, pytest.raises(TypeError, match="lack rng"):
        WeightedSampler(run)
