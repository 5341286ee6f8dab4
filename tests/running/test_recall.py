"""A checkpoint finds a value by its sample, and says what it holds."""

import contextlib
import errno
import fcntl
import os
import shutil
import struct
import sys
import types
import zlib
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_agrees, doubts_allowed, of_u, output_of, wait_until
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk
from relkit.running import journal

DATA = Path(__file__).parents[1] / "data"


def counted(mean=5.0):
    """The calls are kept where a checkpoint does not take them for part of the model."""
    os.environ["CALLS"] = "0"

    def model(R, S):
        os.environ["CALLS"] = str(int(os.environ["CALLS"]) + len(R))
        return {"yield": R - S, "sway": 6 - S}

    marginals = {"R": rk.LogNormal(mean, 0.5), "c": 2.0, "S": stats.gamma(9, scale=0.2)}
    return rk.Problem(rk.Inputs(marginals, correlation={("R", "S"): 0.2}), model, system="series")


def calls():
    return int(os.environ.pop("CALLS"))


@pytest.mark.parametrize("method", [rk.estimate, rk.importance_sampling, rk.line_sampling])
def test_samples_that_differ_by_rounding_are_the_same(method, tmp_path, capsys):
    first = method(counted(), rng=1, checkpoint=tmp_path / "run")
    again = method(counted(5 + 2e-14), checkpoint=tmp_path / "run")
    assert calls() == 2  # which confirm a model that reads the environment
    assert again.pf == pytest.approx(first.pf, rel=1e-9)
    assert "values were reused, and 0 could not" in capsys.readouterr().err


@pytest.mark.parametrize(
    "laws",
    [
        [rk.Normal(1e9, 1), rk.Normal(1e9 + 1e-4, 1)],
        [rk.Gamma(shape=0.01, scale=1), rk.Gamma(shape=0.01, scale=1.0001)],
        [rk.Normal(0, 1e-20), rk.Normal(0, 1.0001e-20)],
    ],
)
def test_samples_that_differ_by_more_are_not(laws, tmp_path):
    for law in laws:
        with doubts_allowed():
            problem = rk.Problem([law], lambda x: x[:, 0])
            rk.monte_carlo(problem, n=50, rng=1, checkpoint=tmp_path / "run")
    assert len(rk.load(tmp_path / "run").x) >= 99  # the gamma law may underflow


def test_another_method_reuses_the_points_that_it_shares(tmp_path):
    form = rk.form(counted(), checkpoint=(path := tmp_path / "run"))
    sorm = rk.sorm(counted(), checkpoint=path)
    assert calls() <= sorm.n_evals - form.n_evals + 2  # two confirm the model
    assert sorm.to_dict() == rk.sorm(counted()).to_dict()
    assert rk.form(counted(), checkpoint=path).to_dict() == form.to_dict()
    assert calls() == 2  # which confirm a model that reads the environment


def test_a_model_with_noise_of_its_own_keeps_it(tmp_path):
    problem = rk.Problem([stats.bernoulli(0.5)], lambda x: np.random.default_rng().normal(x[:, 0]))
    first = rk.monte_carlo(problem, n=4000, rng=1, checkpoint=(path := tmp_path / "run"))
    assert rk.monte_carlo(problem, n=4000, checkpoint=path).pf == first.pf


def test_all_runs_can_be_read_and_learnt_from(tmp_path, seed):
    problem, path = counted(), tmp_path / "run"
    with doubts_allowed():
        rk.monte_carlo(problem, n=30, rng=seed, checkpoint=path)
    runs = rk.load(path)
    assert (runs.inputs, runs.outputs) == (("R", "c", "S"), ("yield", "sway"))
    assert repr(runs) == "<Checkpoint with 30 runs, of which 0 failed>"
    R, c, S = runs.x.T
    assert np.all(c == 2)
    assert np.array_equal(runs.values, np.column_stack([R - S, 6 - S]))
    learnt = rk.active_learning(problem, known=(runs.x, runs.values), rng=seed, checkpoint=path)
    assert len(learnt.x) == 30 + learnt.n_evals - 1  # one call asks for the outputs' names
    calls()


def test_active_learning_goes_on_from_its_runs_where_it_comes_to_others(tmp_path, seed):
    def run(std):
        problem = rk.Problem([rk.Normal(0, std), rk.Uniform(-1, 1)], lambda x: 4 - x[:, 0])
        return rk.active_learning(problem, rng=seed, checkpoint=tmp_path / "run")

    first, second = run(1), run(1.001)
    assert f"went on from {first.n_evals} more runs" in second.message
    assert_agrees(second, stats.norm.sf(4 / 1.001))
    size = (tmp_path / "run").stat().st_size
    assert run(1.001).to_dict() == second.to_dict()
    assert (tmp_path / "run").stat().st_size == size


def test_other_kernels_reuse_all(tmp_path):
    code = f"""
        import relkit as rk
        from scipy import stats

        inputs = rk.Inputs([stats.gamma(5)] * 8, copula_correlation={{(0, 1): 0.5, (1, 2): 0.4}})
        static = rk.Problem(inputs, lambda x: 75 - x.sum(axis=1))
        dynamic = rk.benchmarks.get("oscillator_1.5").problem
        for method, problem in ((rk.importance_sampling, static), (rk.excursion_sampling, dynamic)):
            method(problem, rng=1, checkpoint=(path := "{tmp_path}/" + method.__name__))
            print(len(rk.load(path).x) + rk.load(path).n_hashed)
    """
    older = {"OPENBLAS_CORETYPE": "Nehalem"} if os.uname().machine == "x86_64" else {}
    before = np.array(output_of(code).split(), int)
    after = np.array(output_of(code, RELKIT_ISA="baseline", **older).split(), int)
    assert np.all(after <= 1.01 * before)


def test_a_file_of_format_1_gains_its_samples(tmp_path):
    path, problem = shutil.copy(DATA / "format1.checkpoint", tmp_path), of_u(lambda u: 1 - u)
    assert (len(rk.load(path).x), rk.load(path).n_hashed) == (0, 50)
    with pytest.raises(ValueError, match="its n is 50, not 60"):
        rk.monte_carlo(problem, n=60, checkpoint=path)
    with doubts_allowed():
        for n in (50, 50, 60):
            rk.monte_carlo(problem, n=n, checkpoint=path)
    runs = rk.load(path)
    assert (len(runs.x), runs.n_hashed) == (60, 0)
    assert np.array_equal(runs.values, 1 - runs.x[:, 0])


def test_a_file_of_format_2_opens_and_resumes(tmp_path):
    path = Path(shutil.copy(DATA / "format2.checkpoint", tmp_path))
    runs, problem = rk.load(path), counted()
    assert runs.values == pytest.approx(np.column_stack([*problem.model(*runs.x.T[::2]).values()]))
    with doubts_allowed():
        assert rk.monte_carlo(counted(), n=20, checkpoint=path).seed == 7
    assert (calls() <= 2, path.read_bytes()) == (True, (DATA / path.name).read_bytes())


def test_a_huge_study_goes_on_without_its_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_MOST_BYTES", 50_000)
    options = {"rng": 1, "checkpoint": (path := tmp_path / "run")}
    first = rk.subset_simulation(counted(), **options)
    assert 0 < len(rk.load(path).x) < first.n_evals / 2
    assert rk.subset_simulation(counted(), **options).to_dict() == first.to_dict()
    assert calls() == 2  # which confirm a model that reads the environment


def test_values_reach_the_disk_while_the_next_call_runs(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "run"
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_size))
    seen = []

    def model(u):
        seen.append(wait_until(lambda: path.stat().st_size in synced, 20))
        return u

    with doubts_allowed():
        rk.monte_carlo(of_u(model, batch_size=5), n=15, checkpoint=path)
    assert (seen, synced[-1]) == ([True] * 3, path.stat().st_size)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(number, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "lockf", refuse)
    with pytest.warns(rk.ReliabilityWarning, match="cannot be locked"):
        rk.monte_carlo(of_u(lambda u: u), n=99, checkpoint=tmp_path / "run")
    assert len(rk.load(tmp_path / "run").x) == 99


def with_sound_checksums(data, start):
    while start + 16 <= len(data):
        end = start + 16 + 16 * struct.unpack_from("<I", data, start + 12)[0]
        struct.pack_into("<I", data, start, zlib.crc32(data[start + 4 : end]))
        start = end
    return data


@given(
    st.sampled_from(["format1", "format2"]),
    st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=3),
    st.booleans(),
)
def test_a_damaged_file_is_read_in_part_or_refused(tmp_path_factory, name, changes, mended):
    original, path = DATA / f"{name}.checkpoint", tmp_path_factory.getbasetemp() / "damaged"
    data = bytearray(original.read_bytes())
    start = data.index(b"}\n") + 2
    for place, byte in changes:
        data[int(place * len(data))] = byte
    path.write_bytes(with_sound_checksums(data, start) if mended else data)
    with contextlib.suppress(ValueError):
        runs = rk.load(path)
        assert mended or np.array_equal(runs.x.ravel(), rk.load(original).x[: len(runs.x)].ravel())
    problem = counted() if name == "format2" else of_u(lambda u: 1 - u)
    with contextlib.suppress(ValueError, rk.ModelError), doubts_allowed():
        rk.monte_carlo(problem, n=20 if name == "format2" else 50, checkpoint=path)


def test_active_learning_does_not_learn_from_another_design(tmp_path, seed):
    for limit in (3.0, 4.0):
        inputs = {"limit": limit, "u": rk.Normal(0, 1)}
        problem = rk.Problem(inputs, lambda limit, u: limit - u)
        result = rk.active_learning(problem, rng=seed, checkpoint=tmp_path / "run")
        assert np.array_equal(np.ravel(result.values), limit - result.x[:, 1])
        assert_agrees(result, stats.norm.sf(limit))


def reading(table, log):
    def model(x):
        with open(log, "a") as file:
            file.write("called\n")
        return x[:, 0] - np.loadtxt(table) * (np.abs(x[:, 1] - 2.5) < 0.01)

    return rk.Problem(rk.StandardNormal(2), model)


def test_an_edited_data_file_is_named_though_no_sample_shows_it(tmp_path):
    (table := tmp_path / "table.txt").write_text("0")
    problem, options = reading(table, tmp_path / "log"), {"n": 50, "checkpoint": tmp_path / "run"}
    for _ in range(2):  # its log changes, and that is no cause for a warning
        rk.monte_carlo(problem, rng=1, **options)
    table.write_text("1e-9")
    with pytest.warns(rk.ReliabilityWarning, match=r"table.txt\) differs"):
        rk.monte_carlo(problem, **options)


def test_a_module_that_the_model_imports_as_it_runs_is_compared(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "site_data", module := types.ModuleType("site_data"))
    module.cap = 50

    def model(x):
        import site_data

        return np.minimum(x[:, 0], site_data.cap)

    problem, options = rk.Problem([rk.Normal(0, 1)], model), {"checkpoint": tmp_path / "run"}
    rk.monte_carlo(problem, n=50, rng=1, **options)
    module.cap = 60
    with pytest.warns(rk.ReliabilityWarning, match="site_data.cap"):
        rk.monte_carlo(problem, n=50, **options)


def test_a_module_that_is_passed_on_is_compared(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "steel", steel := types.ModuleType("steel"))
    steel.bolt = 50

    def capped(code, load):
        return np.minimum(load, code.bolt)

    problem = rk.Problem([rk.Normal(0, 1)], lambda x: capped(steel, x[:, 0]))
    rk.monte_carlo(problem, n=50, rng=1, checkpoint=tmp_path / "run")
    steel.bolt = 60
    with pytest.warns(rk.ReliabilityWarning, match="steel.bolt"):
        rk.monte_carlo(problem, n=50, checkpoint=tmp_path / "run")
    steel.bolt = -9
    with pytest.raises(ValueError, match="belongs to another run"):
        rk.monte_carlo(problem, n=50, checkpoint=tmp_path / "run")


@pytest.mark.parametrize("edit", ["script", "variable", "move"])
def test_what_a_wrapper_script_names_is_compared(edit, tmp_path, monkeypatch):
    (tools := tmp_path / "my tools").mkdir()
    (tools / "margin.awk").write_text("{ print $1 }")
    (tools / "wrapper").write_text(f"#!/bin/sh\nawk -v k=$FACTOR -f '{tools}/margin.awk' deck")
    (tools / "wrapper").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tools}:{os.environ['PATH']}")
    (folder := tmp_path / "first").mkdir()
    (folder / "deck").write_text("{{R}}\n")

    def run(folder):
        monkeypatch.chdir(folder)
        solver = rk.CommandModel(
            ["nice", "wrapper"], templates=["deck"], parse=lambda f: (f / "stdout.txt").read_text()
        )
        return rk.monte_carlo(rk.Problem({"R": rk.Normal(0, 1)}, solver), n=30, checkpoint="run")

    first = run(folder)
    if edit == "move":
        assert run(folder.rename(tmp_path / "second")).pf == first.pf
        return
    monkeypatch.setenv("FACTOR", "2" * (edit == "variable"))
    (tools / "margin.awk").write_text("{ print $1 }" + " " * (edit == "script"))
    with pytest.warns(rk.ReliabilityWarning, match="FACTOR" if edit == "variable" else "margin"):
        run(folder)
