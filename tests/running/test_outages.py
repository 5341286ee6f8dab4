"""What befalls the machine must not enter pf."""

import shutil
import types

import numpy as np
import pytest
from helpers import doubts_allowed

import relkit as rk
from relkit.running import outages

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
        result = rk.monte_carlo(rk.Problem(INPUTS, solver, on_error="fail"), n=60, rng=0, **options)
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
            raise RuntimeError("no licence")
        return 1 - R

    return rk.Problem(INPUTS, model, vectorized=False, on_error="fail", **options)


def test_a_function_is_tried_again_after_many_failures_in_a_row():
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
    assert run(-1.5) == run(-9) == EXPECTED.n_errors
    rk.load(tmp_path / "run").forget_failed_runs()
    assert run(-9) == 0
    assert np.isfinite(rk.load(tmp_path / "run").values).sum() == 60
