import ctypes
import multiprocessing
import os
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import expensive
import numpy as np
import pytest
from helpers import LOOPBACK, doubts_allowed, wait_until

import relkit as rk

SUPPORT = str(Path(expensive.__file__).parent)
ESTIMATORS = [rk.monte_carlo, rk.subset_importance_sampling, rk.estimate, rk.form, rk.sorm]
ESTIMATORS += [rk.importance_sampling, rk.cross_entropy, rk.line_sampling, rk.directional_sampling]


def run(model=expensive.margin, executor=None, **options):
    problem = rk.Problem(expensive.INPUTS, model, **options)
    result = rk.subset_simulation(problem, n=500, rng=0, executor=executor)
    return result.to_dict(), result.failure_samples.x.tobytes()


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(5) as pool:
        yield pool


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK) as client:
        client.run(lambda: sys.path.append(SUPPORT))
        yield client


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
@pytest.mark.parametrize("kind", ["threads", "processes", "cluster"])
class TestEveryExecutor:
    @pytest.mark.parametrize("vectorized", [True, False])
    def test_the_same_bits(self, kind, vectorized, request):
        assert run(executor=request.getfixturevalue(kind), vectorized=vectorized) == run()

    def test_failed_runs(self, kind, request):
        executor = request.getfixturevalue(kind)
        with pytest.raises(rk.ModelError, match="diverged") as caught:
            run(expensive.raising, executor)
        assert caught.value.x[0] > 2
        with doubts_allowed():
            assert run(expensive.raising, executor, on_error="safe") == run(
                expensive.raising, on_error="safe"
            )

    @pytest.mark.parametrize("move", [rk.AdaptiveConditional(), rk.Hybrid(), rk.Splitting()])
    @pytest.mark.parametrize("name", ["oscillator_1.2", "running_sum_100"])
    def test_dynamics_give_the_same_bits(self, kind, name, move, request):
        problem, options = rk.benchmarks.get(name).problem, {"n": 100, "move": move, "rng": 0}
        with doubts_allowed():
            there = rk.subset_simulation(problem, executor=request.getfixturevalue(kind), **options)
            assert there.to_dict() == rk.subset_simulation(problem, **options).to_dict()

    def test_a_step_function_runs_there_and_its_error_comes_back(self, kind, request):
        here = os.getpid(), threading.get_ident()

        def step(state, load, t):
            if (os.getpid(), threading.get_ident()) != here:
                raise ArithmeticError("elsewhere")
            return state + load

        problem = rk.FirstExcursion(
            rk.dynamics.CausalSystem(step, [0.0]), rk.dynamics.WhiteNoise(1, 0.1, 1), 1.0
        )
        with pytest.raises(rk.ModelError, match="elsewhere"):
            rk.monte_carlo(problem, n=40, executor=request.getfixturevalue(kind))

    def test_a_large_model(self, kind, request):
        table = np.arange(50_000.0)
        assert run(lambda a, b: table[5] - a - b, request.getfixturevalue(kind)) == run()

    def test_a_lambda_works(self, kind, request):
        assert run(lambda a, b: 5 - a - b, request.getfixturevalue(kind)) == run()


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_a_killed_dask_worker_changes_nothing(cluster, tmp_path):
    assert run(expensive.KillsItsWorkerOnce(tmp_path / "killed"), cluster) == run()
    assert (tmp_path / "killed").exists()


def test_a_killed_pool_says_what_to_do(tmp_path):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(rk.ModelError, match="checkpoint"):
        run(expensive.KillsItsWorkerOnce(tmp_path / "killed"), pool)


def test_the_model_is_sent_once_to_each_worker(processes, tmp_path):
    run(expensive.Counted(str(tmp_path / "log")), processes)
    assert len((tmp_path / "log").read_text().split()) <= 2


def test_a_model_that_cannot_be_sent_says_why(processes):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be pickled"):
        run(lambda a: a + lock.locked(), processes)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_uses_the_executor(estimator, threads):
    seen = set()
    problem = rk.Problem(
        expensive.INPUTS, lambda a, b: seen.add(threading.get_ident()) or 4 - a - b
    )
    options = {} if estimator in (rk.form, rk.sorm) else {"rng": 0}
    result = estimator(problem, executor=threads, **options)
    assert threading.get_ident() not in seen
    assert result.to_dict() == estimator(problem, **options).to_dict()


def test_a_wrong_executor_is_named():
    with pytest.raises(TypeError, match="executor"):
        run(executor=4)


def test_a_model_may_reuse_its_result_array():
    def margin(x, buffer=np.empty(10_000)):  # noqa: B008
        return np.subtract(2, x[:, 0], out=buffer[: len(x)])

    problem = rk.Problem(rk.StandardNormal(1), margin)
    with ThreadPoolExecutor(1) as pool:
        pooled = rk.subset_simulation(problem, rng=0, executor=pool)
    assert pooled.to_dict() == rk.subset_simulation(problem, rng=0).to_dict()


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_a_sample_that_kills_its_dask_worker_is_a_failed_run():
    import dask
    from distributed import Client

    x = np.sort(
        rk.monte_carlo(
            rk.Problem([rk.Normal(0, 1)], lambda x: -(x[:, 0] ** 2)), n=8, rng=0
        ).failure_samples.x[:, 0]
    )

    def model(a, deadly=x[-1]):
        return os._exit(1) if a == deadly else 1.0

    problem = rk.Problem({"a": rk.Normal(0, 1)}, model, vectorized=False, on_error="fail")
    impatient = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with (
        impatient,
        Client(n_workers=1, threads_per_worker=2, **LOOPBACK) as client,
        doubts_allowed(),
    ):
        result = rk.monte_carlo(problem, n=8, rng=0, executor=client)
        client.wait_for_workers(1)  # Dask 2025.1 cannot close a worker that is restarting
    assert (result.n_errors, result.failure_samples.x.tolist()) == (1, [[x[-1]]])


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_a_cluster_that_starts_empty_sees_all_the_work():
    from distributed import Client

    problem = rk.Problem(expensive.INPUTS, lambda a, b: 1 - a - b, vectorized=False)
    with Client(n_workers=0, **LOOPBACK) as client, ThreadPoolExecutor(1) as aside:
        study = aside.submit(rk.monte_carlo, problem, n=300, rng=0, executor=client)
        waiting = wait_until(lambda: len(client.cluster.scheduler.tasks) == 300)
        client.cluster.scale(1)
        assert study.result().to_dict() == rk.monte_carlo(problem, n=300, rng=0).to_dict()
    assert waiting


COMPILED = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))


def test_threads_run_a_compiled_model_at_once(processes):
    both = threading.Barrier(2)
    problem = rk.Problem(rk.StandardNormal(1), COMPILED(lambda d, x: both.wait(60) - 0.5))
    with ThreadPoolExecutor(2) as pool, doubts_allowed():
        assert rk.monte_carlo(problem, n=2, executor=pool).pf == 0.5
    with pytest.raises(TypeError, match="all cores without an executor"):
        rk.monte_carlo(problem, n=2, executor=processes)


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_one_bad_dask_worker_fails_no_sample(cluster):
    def model(a, bad=min(cluster.run(os.getpid).values())):  # noqa: B008
        if os.getpid() == bad:
            raise OSError("no licence")
        return 1.0

    problem = rk.Problem(expensive.INPUTS, model, vectorized=False, on_error="fail")
    with doubts_allowed():
        counts = [rk.monte_carlo(problem, n=n, executor=cluster).n_errors for n in (2, 3, 4, 40)]
    assert counts == [0] * 4


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_a_cluster_that_samples_have_emptied_gets_its_workers_back():
    from distributed import Client

    from relkit.running.executors import adapter_for

    with Client(n_workers=1, **LOOPBACK) as client:
        adapter = adapter_for(
            client, rk.Problem(expensive.INPUTS, expensive.margin)._definition.model
        )
        client.sync(client.cluster.workers.pop(0).close)  # as the cluster does with a lost one
        assert wait_until(lambda: not client.nthreads())
        adapter.keep_alive()
        assert wait_until(client.nthreads)


def factored(x):
    return x[:, 0] * float(os.environ.get("LOAD_FACTOR", "1")) - np.loadtxt("offset.txt")


def test_workers_that_keep_an_old_environment_or_folder_are_refused(tmp_path, monkeypatch):
    for name, offset in (("first", "0"), ("second", "1")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "offset.txt").write_text(offset)
    monkeypatch.chdir(tmp_path / "first")
    problem = rk.Problem([rk.Normal(0, 1)], factored)
    with ProcessPoolExecutor(1) as pool:
        assert rk.monte_carlo(problem, n=50, executor=pool).converged
        monkeypatch.chdir(tmp_path / "second")
        with pytest.raises(rk.ModelError, match=r"another offset\.txt"):
            rk.monte_carlo(problem, n=50, executor=pool)
        monkeypatch.chdir(tmp_path / "first")
        monkeypatch.setenv("LOAD_FACTOR", "2")
        with pytest.raises(rk.ModelError, match=r"another \$LOAD_FACTOR"):
            rk.monte_carlo(problem, n=50, executor=pool)
