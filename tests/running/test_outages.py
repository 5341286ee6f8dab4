"""What befalls the machine must not enter pf."""

import math
import os
import shutil
import types

import numpy as np
import pytest
from helpers import doubts_allowed

import relkit as rk
from relkit.running import outages
from relkit.running.run import Run

INPUTS = {"R": rk.Normal(0, 1)}
EXPECTED = rk.monte_carlo(
    rk.Problem(INPUTS, lambda R: np.where(R < -1.5, np.nan, 1 - R), on_error="fail"), n=60, rng=0
)


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(outages, "_PAUSES", (0, 0, 0))


@pytest.fixture
def study(tmp_path):
    """Its solver fails below -1.5. Its runs from `first` to `last` meet with a `mishap`."""

    def run(mishap, first, last, **options):
        (tmp_path / "mishap").write_text(f"[ $n -lt {first} -o $n -gt {last} ] || {mishap}")
        script = """echo >> ../count; n=$(wc -l < ../count); . ../mishap
            awk "BEGIN { if ($0 < -1.5) exit 3; print 1 - ($0) }" """
        solver = rk.CommandModel(
            ["sh", "-c", script, "{{R}}"],
            parse=lambda folder: (folder / "stdout.txt").read_text(),
            folder=tmp_path,
        )
        problem = rk.Problem(INPUTS, solver, on_error="fail")
        with doubts_allowed():
            result = rk.monte_carlo(problem, n=60, rng=0, **options)
        return result.pf, result.n_errors

    return run


@pytest.mark.parametrize(
    "mishap",
    [
        ("kill -KILL $$", 20, 21),
        ("kill -TERM $$", 1, 1),
        ("exit 137", 20, 21),
        ("{ kill -KILL $PPID; sleep 9; }", 20, 20),
        ("exit 1", 20, 20),
        ("exit 1", 1, 30),
        ("exit 1", 40, 62),
        ("exit 0", 20, 50),
    ],
    ids=str,
)
def test_a_passing_mishap_changes_nothing(mishap, study):
    assert EXPECTED.n_errors > 0
    assert study(*mishap) == (EXPECTED.pf, EXPECTED.n_errors)


@pytest.mark.parametrize(
    ("mishap", "words"), [("kill -KILL $$", "killed from outside"), ("exit 1", "outage")]
)
def test_a_lasting_one_stops_the_study_and_is_not_stored(mishap, words, study, tmp_path):
    path = tmp_path / "run"
    with pytest.raises(rk.ModelError, match=words):
        study(mishap, 30, 10**6, checkpoint=path)
    assert 20 < len(rk.load(path).x) < 30
    assert study(mishap, 0, 0, checkpoint=path) == (EXPECTED.pf, EXPECTED.n_errors)


def test_a_full_disk_stops_even_a_run_that_ends_well(study, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=0, total=10**9))
    with pytest.raises(rk.ModelError, match="is full"):
        study("true", 0, 0)


def function_with_outage(first, last, **options):
    calls = []

    def model(R):
        calls.append(R)
        if R < -1.5 or first <= len(calls) <= last:
            raise ValueError("no licence")
        return 1 - R

    return rk.Problem(INPUTS, model, vectorized=False, on_error="fail", **options)


def test_a_function_is_tried_again_after_many_failures_in_a_row():
    with doubts_allowed():
        assert rk.monte_carlo(function_with_outage(20, 40), n=60, rng=0).pf == EXPECTED.pf
    with pytest.raises(rk.ModelError, match="outage"):
        rk.monte_carlo(function_with_outage(20, 10**6), n=60, rng=0)


def test_an_outage_before_the_first_success_is_found_out():
    with pytest.raises(rk.ModelError, match="first runs failed, but now succeed"):
        rk.monte_carlo(function_with_outage(1, 24, batch_size=12), n=60, rng=0)


def test_failed_runs_can_be_run_again(tmp_path):
    def run(limit):
        limit_file.write_text(str(limit))
        with doubts_allowed():
            return rk.monte_carlo(problem, n=60, rng=0, checkpoint=tmp_path / "run").n_errors

    limit_file = tmp_path / "limit"
    problem = rk.Problem(
        INPUTS,
        lambda R, path=str(limit_file): np.where(np.loadtxt(path) > R, np.nan, 1 - R),
        on_error="fail",
    )
    assert run(-1.5) == run(-1.5) == EXPECTED.n_errors
    rk.load(tmp_path / "run").forget_failed_runs()
    assert len(rk.load(tmp_path / "run").x) == 60 - EXPECTED.n_errors
    assert run(-9) == 0
    assert np.isfinite(rk.load(tmp_path / "run").values).sum() == 60


@pytest.mark.parametrize("vectorized", [False, True])
def test_runs_that_fail_by_chance_do_not_count(vectorized, seed):
    luck, calls, rate = np.random.default_rng(seed), [], 0 if vectorized else 0.1

    def model(R):
        calls.append(R)
        batches = [i for i, each in enumerate(calls) if np.size(each) == (30 if vectorized else 1)]
        since = len(calls) - batches[1] if batches[1:] else 0  # it begins with the second
        if since and (since < (60 if vectorized else 14) or luck.random() < rate):
            raise OSError("no licence")
        return np.where(R < -1.5, np.nan, 1 - R)

    problem = rk.Problem(INPUTS, model, vectorized=vectorized, on_error="fail", batch_size=30)
    with pytest.warns(rk.ReliabilityWarning, match="on samples that it then ran"):
        result = rk.monte_carlo(problem, n=60, rng=0)
    assert (result.pf, result.n_errors) == (EXPECTED.pf, EXPECTED.n_errors)


def read_output(folder):
    return (folder / "stdout.txt").read_text()


def test_a_longer_time_out_runs_the_failed_runs_again(tmp_path):
    def run(timeout):
        script = 'awk "BEGIN { exit ($0 > 0) }" || sleep 1; echo 1'
        solver = rk.CommandModel(
            ["sh", "-c", script, "{{R}}"],
            parse=read_output,
            timeout=timeout,
            jobs=8,
            folder=tmp_path,
        )
        problem = rk.Problem(INPUTS, solver, on_error="fail")
        with doubts_allowed():
            return rk.monte_carlo(problem, n=8, rng=0, checkpoint=tmp_path / "run").n_errors

    assert run(0.9) > 0 == run(60)


def test_a_change_in_any_file_that_a_solver_reads_is_noticed(tmp_path):
    def run(formula):
        (tmp_path / "model").write_text(f"BEGIN {{ srand(seed); print {formula} }}")
        script = f"awk -v R=$0 -v seed=$$ -f {tmp_path}/model"
        solver = rk.CommandModel(["sh", "-c", script, "{{R}}"], parse=read_output)
        return rk.monte_carlo(
            rk.Problem(INPUTS, solver), n=40, rng=0, checkpoint=tmp_path / "run"
        ).pf

    assert run("0.1 * rand() - R") == run("0.1 * rand() - R")  # it has noise of its own
    with pytest.raises(ValueError, match="its model gave"):
        run("1 - R")


def test_an_outage_behind_a_slow_run_that_ends_well(tmp_path):
    script = "if mkdir ../licence; then sleep 1; echo 1; else exit 1; fi"
    solver = rk.CommandModel(
        ["sh", "-c", script, "{{R}}"], parse=read_output, jobs=3, folder=tmp_path
    )
    with pytest.raises(rk.ModelError, match="outage"):
        rk.monte_carlo(rk.Problem(INPUTS, solver, on_error="fail"), n=9)


def test_failed_runs_are_run_again_once_the_solver_is_mended(tmp_path):
    def run(limit):
        (tmp_path / "limit").write_text(str(limit))
        script = 'awk "BEGIN { if ($0 < $(cat ../limit)) exit 3; print 1 - ($0) }"'
        solver = rk.CommandModel(["sh", "-c", script, "{{R}}"], parse=read_output, folder=tmp_path)
        problem = rk.Problem(INPUTS, solver, on_error="fail")
        return rk.monte_carlo(problem, n=60, rng=0, checkpoint=tmp_path / "run").n_errors

    assert [run(limit) for limit in (-1.5, -1.5, -9)] == [EXPECTED.n_errors] * 2 + [0]


@pytest.mark.parametrize("joined", [False, True])
def test_a_wrapper_that_now_and_then_reads_nothing(joined):
    calls = []

    def model(R):
        calls.append(R)
        return float("" if len(calls) % 7 == 3 else 1 - R)

    mode = rk.series(model, lambda R: 9 - R) if joined else model
    problem = rk.Problem(INPUTS, mode, vectorized=False, on_error="fail")
    assert rk.monte_carlo(problem, n=300, rng=0).n_errors == 0


def test_each_design_in_a_shared_checkpoint_is_confirmed(tmp_path):
    def run(k):
        script = 'awk "BEGIN { print $(cat ../table$1) - ($0) }"'
        command = ["sh", "-c", script, "{{R}}", "{{k:d}}"]
        solver = rk.CommandModel(command, parse=read_output, folder=tmp_path)
        rk.monte_carlo(
            rk.Problem(INPUTS | {"k": k}, solver), n=40, rng=0, checkpoint=tmp_path / "run"
        )

    for k in (2, 1):
        (tmp_path / f"table{k}").write_text("0.1")
        run(k)
    for k, other in ((1, 2), (2, 1)):
        (tmp_path / f"table{k}").write_text("0.5")
        (tmp_path / f"table{other}").write_text("0.1")
        with pytest.raises(ValueError, match="its model gave"):
            run(k)


def test_whole_batches_of_nan_are_run_again():
    calls = []

    def margin(R):
        calls.append(len(R))
        return np.where(len(calls) == 2, np.nan, 1 - R)

    problem = rk.Problem(INPUTS, margin, on_error="fail", batch_size=20)
    assert rk.monte_carlo(problem, n=60, rng=0).n_errors == 0


def test_an_outage_among_real_failed_runs_does_not_stay_in_a_checkpoint(tmp_path):
    def margin(R):
        down = R > 1.5 and not os.path.exists(f"{tmp_path}/licence")
        return math.nan if R < -1.5 or down else 1.0

    problem = rk.Problem(INPUTS, margin, vectorized=False, on_error="fail")
    for seed in range(4):
        options = {"n": 300, "rng": seed, "checkpoint": tmp_path / str(seed)}
        rk.monte_carlo(problem, **options)
        (tmp_path / "licence").touch()
        assert rk.monte_carlo(problem, **options).failure_samples["R"].max() < -1.5
        (tmp_path / "licence").unlink()


@pytest.mark.parametrize(("on_error", "error"), [("fail", ValueError), ("safe", OSError)])
def test_an_outage_of_a_licence_that_only_some_samples_need_stops_the_study(on_error, error):
    calls = []

    def margin(R):
        calls.append(R)
        if R > 1 and len(calls) > 100:
            raise error("no licence")
        return 2 - R

    problem = rk.Problem(INPUTS, margin, vectorized=False, on_error=on_error)
    with pytest.raises(rk.ModelError, match="outage"):
        rk.monte_carlo(problem, n=300, rng=0)


def overruled(joined, on_error, down=lambda: False):
    """The second mode is NaN for a > 3.2, where the first mostly decides the system."""

    def first(a, b):
        return np.where(down(), np.nan, (3.3 - a) * (1 if joined == "series" else -1) + 0.1 * b)

    def second(a, b):
        return np.where(a > 3.2, np.nan, 3.5 - b)

    inputs = {"a": rk.Normal(0, 1), "b": rk.Normal(0, 1)}
    return (
        rk.Problem(
            inputs, lambda a, b: (first(a, b), second(a, b)), system=joined, on_error=on_error
        ),
        rk.Problem(inputs, getattr(rk, joined)(first, second), on_error=on_error),
    )


@pytest.mark.parametrize("joined", ["series", "parallel"])
@pytest.mark.parametrize("on_error", ["fail", "safe"])
def test_a_nan_that_another_mode_overrules_is_no_outage(joined, on_error):
    for problem in overruled(joined, on_error):
        with Run("test", {"problem": problem, "rng": 0}) as run:
            u = np.array([[4.0 if joined == "series" else 3.25, 2.0], [0.0, 0.0]])
            for _ in range(2):
                assert np.isfinite(run.gate.probe(u)).all()
                assert np.isnan(run.gate.probe_modes(u[:1])[0, 1])


def test_an_outage_at_the_first_call_by_modes_stops_the_study():
    down = []
    for problem in overruled("series", "fail", lambda: bool(down)):
        down.clear()
        with pytest.raises(rk.ModelError, match="outage"):  # noqa: PT012, SIM117
            with Run("test", {"problem": problem, "rng": 0}) as run:
                run.gate.tree()
                run.gate.probe(np.zeros((3, 2)))
                down.append(True)
                run.gate.probe_modes(np.ones((3, 2)))
