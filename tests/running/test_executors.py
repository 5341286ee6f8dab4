import multiprocessing
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import expensive
import numpy as np
import pytest
from helpers import doubts_allowed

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

    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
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


def test_a_wrong_executor_is_named(threads):
    with pytest.raises(TypeError, match="executor"):
        run(executor=4)
    with pytest.raises(ValueError, match="executor"):
        rk.monte_carlo(rk.benchmarks.get("oscillator_1.2").problem, executor=threads)


def test_a_model_may_reuse_its_result_array():
    def margin(x, buffer=np.empty(10_000)):  # noqa: B008
        return np.subtract(2, x[:, 0], out=buffer[: len(x)])

    problem = rk.Problem(rk.StandardNormal(1), margin)
    with ThreadPoolExecutor(1) as pool:
        pooled = rk.subset_simulation(problem, rng=0, executor=pool)
    assert pooled.to_dict() == rk.subset_simulation(problem, rng=0).to_dict()
