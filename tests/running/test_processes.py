"""Solvers end with their study."""

import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
from helpers import LOOPBACK, output_of, wait_until

import relkit as rk

pytestmark = pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="needs /proc")

# It has a child, and an orphan in a session of its own that ignores SIGTERM.
UNRULY = """
    trap 'echo $$ >> ../asked; exit 1' TERM
    sleep 600 & child=$!
    orphan=$(setsid sh -c "trap '' TERM; exec sleep 600" > /dev/null & echo $!)
    echo $$ $child $orphan >> ../pids
    wait
"""
STUDY = """
    import signal, sys, relkit as rk

    if __name__ == "__main__":
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        kind, script, folder = sys.argv[1:]
        command, executor = ["sh", "-c", script, "{{R}}"], None
        model = rk.CommandModel(command, parse=float, folder=folder, jobs=1 + (kind == "jobs"))
        if kind == "pool":
            from concurrent.futures import ProcessPoolExecutor
            executor = ProcessPoolExecutor(2)
        elif kind.startswith("tcp"):
            from distributed import Client
            executor = Client(kind)
        try:
            problem = rk.Problem({"R": rk.Normal(0, 1)}, model, on_error="fail")
            rk.monte_carlo(problem, n=100, executor=executor)
        except KeyboardInterrupt:  # as in a notebook, which goes on
            sys.stdin.read()
"""


def words_in(path):
    return path.read_text().split() if path.exists() else []


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.fixture(scope="module")
def scheduler():
    """It outlives its clients, as a queue's does."""
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster:
        yield cluster.scheduler_address


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
@pytest.mark.parametrize("kind", ["alone", "jobs", "pool", "dask"])
def test_no_solver_outlives_its_study(kind, name, tmp_path, request):
    (script := tmp_path / "study.py").write_text(textwrap.dedent(STUDY))
    where = request.getfixturevalue("scheduler") if kind == "dask" else kind
    solvers, pids = 1 + (kind != "alone"), tmp_path / "pids"
    command = [sys.executable, script, where, UNRULY, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as study:
        try:
            assert wait_until(lambda: len(words_in(pids)) == 3 * solvers)
            study.send_signal(getattr(signal, name))
            assert wait_until(lambda: all(map(has_ended, words_in(pids))), 10)
            time.sleep(0.3)
            assert (len(words_in(pids)), len(words_in(tmp_path / "asked"))) == (
                3 * solvers,
                solvers,
            )
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(study.pid, signal.SIGKILL)  # a pool's idle workers


def test_a_time_out_ends_all_its_processes(tmp_path):
    solver = rk.CommandModel(["sh", "-c", UNRULY, "{{R}}"], parse=float, timeout=1, folder=tmp_path)
    with pytest.raises(rk.ModelError, match="timed out after 1 s"):
        rk.monte_carlo(rk.Problem({"R": rk.Normal(0, 1)}, solver), n=3)
    assert [has_ended(pid) for pid in words_in(tmp_path / "pids")] == [True] * 3


def test_a_solver_gets_the_environment_of_the_moment(monkeypatch):
    solver = rk.CommandModel(
        ["sh", "-c", "echo $LOAD", "{{R}}"], parse=lambda run: (run / "stdout.txt").read_text()
    )
    for load in (1, 2):
        monkeypatch.setenv("LOAD", str(load))
        assert solver(R=0.0) == load


def test_bound_threads_do_not_pin_the_solvers():
    code = """
        import relkit as rk
        solver = rk.CommandModel(
            ["sh", "-c", "env -i nproc", "{{R}}"], parse=lambda at: (at / "stdout.txt").read_text()
        )
        rk.monte_carlo(rk.Problem(rk.StandardNormal(50), lambda x: x[:, 0]), n=50_000, threads=2)
        print(solver(R=0.0))
    """
    assert float(output_of(code, OMP_PROC_BIND="true")) == len(os.sched_getaffinity(0))


def launched(script):
    return rk.CommandModel(
        ["sh", "-c", f"echo 1 > out; ({script}) &", "{{R}}"],
        parse=lambda run: (run / "out").read_text(),
    )


def test_a_solver_is_awaited_after_its_launcher_returns():
    work = "import time\nwhile time.process_time() < 1: pass"
    assert launched(f"{sys.executable} -c '{work}'; echo 2 > out")(R=0.0) == 2


def test_an_idle_process_that_is_left_behind_is_ended_with_a_warning():
    with pytest.warns(rk.ReliabilityWarning, match="left idle processes"):
        assert launched("sleep 600")(R=0.0) == 1
