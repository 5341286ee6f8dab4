"""Behaviour as part of a process: signals, forks, terminals and imports."""

import importlib.metadata
import io
import os
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import of_u, output_of, python
from scipy import stats

import relkit as rk
from relkit.running import progress

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "call",
    [
        "rk.monte_carlo(rk.Problem(rk.StandardNormal(9), lambda x: 9 - x[:, 0]), n=10**13)",
        "rk.monte_carlo(rk.Problem(rk.StandardNormal(1), slow), n=10**13)",
        "rk.subset_simulation(rk.Problem(rk.StandardNormal(1), slow), n=10**6)",
    ],
)
def test_ctrl_c_ends_a_run_that_would_take_hours(call):
    code = f"""
        import math, os, signal, threading, numba, relkit as rk

        @numba.cfunc("float64(intc, CPointer(float64))")
        def slow(d, x):
            total = 9.0
            for i in range(3_000_000):
                total += 1e-9 * math.sin(i * x[0])
            return total

        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {call}
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert output_of(code) == "interrupted\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_runs_after_the_parent_used_threads():
    code = """
        import multiprocessing, relkit as rk

        def run(_):
            problem = rk.Problem(rk.StandardNormal(300), lambda x: 3 - x[:, 0])
            return rk.subset_simulation(problem, rng=1, threads=2).pf

        expected = run(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map_async(run, range(2)).get(timeout=60) == [expected] * 2)
    """
    assert output_of(code) == "True\n"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "option", "delay", "shown"),
    [
        (io.StringIO, True, 1e9, True),
        (io.StringIO, None, 0, False),
        (Terminal, None, 0, True),
        (Terminal, None, 1e9, False),
        (Terminal, False, 0, False),
    ],
)
def test_progress_shows_on_request_or_for_a_long_watched_run(
    stream, option, delay, shown, monkeypatch
):
    monkeypatch.setattr("sys.stderr", stderr := stream())
    monkeypatch.setattr(progress, "_DELAY_SECONDS", delay)
    rk.subset_simulation(of_u(lambda u: 3 - u), rng=0, progress=option)
    assert ("subset_simulation" in stderr.getvalue()) == shown


def test_importing_an_unbuilt_checkout_explains_itself(tmp_path):
    shutil.copytree(ROOT / "relkit", tmp_path / "relkit")
    code = """
        import sys
        sys.meta_path = [f for f in sys.meta_path if "editable" not in type(f).__module__]
        import relkit
    """
    assert "shadows the installed package" in python(code, cwd=tmp_path, isolated=False).stderr


def test_import_leaves_slow_modules_alone():
    code = "import sys, scipy.special; old = {*sys.modules}; from relkit import *"
    loaded = output_of(f"{code}; print(*sys.modules.keys() - old)").split()
    assert not {"scipy.stats", "scipy.optimize", "scipy.linalg", "tqdm", "matplotlib"} & set(loaded)


def test_deferred_names_load_on_first_use(tmp_path):
    code = """
        import sys, relkit as rk
        problem = rk.Problem(rk.StandardNormal(1), lambda x: x[:, 0])
        result = rk.subset_simulation(problem)
        print("relkit.dynamics" in sys.modules, hasattr(rk, "nothing"))
        result.save("result")
        print(rk.load("result").pf == result.pf, all(hasattr(rk, name) for name in dir(rk)))
    """
    assert output_of(code, cwd=tmp_path).split() == ["False", "False", "True", "True"]


def test_show_config_and_version(capsys):
    rk.show_config()
    shown = capsys.readouterr().out
    assert all(word in shown for word in ("OpenMP", "threads", rk._kernels.ISA))
    assert rk.__version__ == importlib.metadata.version("relkit-reliability")


def test_importing_in_a_forked_child_of_a_parent_that_used_openmp():
    code = """
        import ctypes, ctypes.util, os, signal

        if name := ctypes.util.find_library("gomp"):
            work = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
            ctypes.CDLL(name).GOMP_parallel(work, None, 2, 0)
        if not (child := os.fork()):
            signal.alarm(100)
            import relkit as rk
            rk.monte_carlo(rk.Problem(rk.StandardNormal(50), lambda x: x[:, 0]), n=9999, threads=2)
            os._exit(0)
        print(os.waitpid(child, 0)[1])
    """
    assert output_of(code) == "0\n"


def test_a_closed_stderr_does_no_harm(tmp_path):
    code = f"""
        import sys, relkit as rk

        sys.stderr.close()
        problem = rk.Problem(rk.StandardNormal(1), lambda x: 9 - x[:, 0])
        for progress in (None, True):
            print(rk.monte_carlo(problem, n=9, progress=progress, checkpoint="{tmp_path}/run").pf)
    """
    assert output_of(code) == "0.0\n0.0\n"


def test_a_thread_that_silences_scipy_silences_no_other():
    inside, done, before = threading.Event(), threading.Event(), warnings.filters[:]

    class Waiting(type(stats.norm)):
        def _ppf(self, q):
            warnings.warn("from far out", stacklevel=1)
            inside.set()
            done.wait(60)
            return super()._ppf(q)

    with ThreadPoolExecutor(1) as pool:
        built = pool.submit(rk.Inputs, [Waiting()()])
        inside.wait(60)
        try:
            with pytest.raises(UserWarning, match="mine"):  # as the tests make every warning
                warnings.warn("mine", stacklevel=1)
        finally:
            done.set()
    assert (len(built.result()), warnings.filters) == (1, before)


def test_without_posix_a_solver_is_refused_and_a_checkpoint_works(tmp_path):
    code = f"""
        import os, sys, warnings, relkit as rk

        problem, solver = rk.Problem(rk.StandardNormal(1), lambda x: x[:, 0]), rk.CommandModel
        sys.modules["fcntl"] = None
        del os.pwrite, os.killpg, os.chown
        with warnings.catch_warnings(action="ignore"):
            rk.monte_carlo(problem, n=99, checkpoint="{tmp_path}/run").save("{tmp_path}/result")
        print(len(rk.load("{tmp_path}/run").x))
        os.name = "nt"
        try:
            solver(["true"], parse=float)
        except NotImplementedError as error:
            print(error)
    """
    assert output_of(code).startswith("99\nCommandModel needs Linux or macOS")
