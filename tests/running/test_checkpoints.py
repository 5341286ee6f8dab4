import errno
import functools
import os
import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from helpers import doubts_allowed, of_u, output_of
from scipy import stats

import relkit as rk
from relkit.dynamics.gate import ExcursionGate

DATA = Path(__file__).parents[1] / "data"


class Fragile:
    """g = 4 - u, until Ctrl-C comes after so many calls."""

    def __init__(self, stop=np.inf):
        self.calls, self.largest, self.stop = 0, 0, stop

    def __call__(self, x):
        if self.calls > self.stop:
            raise KeyboardInterrupt
        self.calls, self.largest = self.calls + len(x), max(self.largest, len(x))
        return 3.3 - x[:, 1] - 0.05 * x[:, 0] ** 2


def function(problem, **options):
    return rk.failure_probability_function(problem, {(1, "mean"): (0, 1)}, n=1000, **options)


ESTIMATORS = {
    "monte_carlo": functools.partial(rk.monte_carlo, n=60_000),
    "sobol": functools.partial(rk.monte_carlo, n=60_000, design="sobol"),
    **{f.__name__: f for f in (rk.subset_simulation, rk.subset_importance_sampling, rk.estimate)},
    **{f.__name__: f for f in (rk.importance_sampling, rk.cross_entropy, rk.line_sampling)},
    "directional_sampling": rk.directional_sampling,
    **{
        m: functools.partial(function, method=m)
        for m in ("ss-is-pra", "augmented-subset", "double-loop")
    },
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_resumes_to_the_same_result(name, tmp_path):
    def run(model, **options):
        with doubts_allowed():
            return ESTIMATORS[name](rk.Problem(rk.StandardNormal(2), model), **options)

    whole, first, second = Fragile(), Fragile(), Fragile()
    expected = run(whole, rng=5).to_dict()
    first.stop = whole.calls // 3
    with pytest.raises(KeyboardInterrupt):
        run(first, rng=5, checkpoint=tmp_path / "run")
    assert run(second, checkpoint=tmp_path / "run").to_dict() == expected
    # Two samples are run again, to confirm that a model which looks different is the same.
    assert whole.calls <= first.calls + second.calls <= whole.calls + 2


@pytest.mark.parametrize(
    "estimator",
    [
        functools.partial(rk.subset_simulation, n=600, move=move)
        for move in (rk.Splitting(), rk.Hybrid())
    ]
    + [rk.excursion_sampling, functools.partial(rk.monte_carlo, n=3000)],
)
def test_dynamics_resume_from_a_torn_file_and_then_integrate_nothing(
    estimator, tmp_path, monkeypatch
):
    problem, path = rk.benchmarks.get("oscillator_1.5").problem, tmp_path / "run"
    with doubts_allowed():
        expected = estimator(problem, rng=1).to_dict()
        estimator(problem, rng=1, checkpoint=path, threads=1)
        os.truncate(path, path.stat().st_size * 2 // 3)
        assert estimator(problem, rng=1, checkpoint=path, threads=2).to_dict() == expected
        monkeypatch.delattr(ExcursionGate, "_integrate")
        assert estimator(problem, rng=1, checkpoint=path).to_dict() == expected


def test_twenty_kills_at_random_moments(tmp_path, seed):
    code = f"""
        import os, random, signal, time, relkit as rk

        def model(x):
            time.sleep(0.002)
            return 5 - x[:, 0]

        problem = rk.Problem(rk.StandardNormal(1), model, batch_size=100)
        began = time.perf_counter()
        expected = rk.subset_simulation(problem, rng=1)
        duration, killed = time.perf_counter() - began, 0
        random.seed({seed})
        for i in range(20):
            path = "{tmp_path}/" + str(i)
            if not (child := os.fork()):
                rk.subset_simulation(problem, rng=1, checkpoint=path)
                os._exit(0)
            time.sleep(random.random() * 0.9 * duration)
            os.kill(child, signal.SIGKILL)
            killed += os.waitpid(child, 0)[1] != 0
            resumed = rk.subset_simulation(problem, rng=1, checkpoint=path)
            assert resumed.to_dict() == expected.to_dict()
            assert (resumed.failure_samples.x == expected.failure_samples.x).all()
        print(killed)
    """
    assert int(output_of(code)) >= 10


def plane(beta=3.0, **options):
    return of_u(lambda u: beta - u, **options)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda **o: rk.subset_simulation(plane(d=2), **o), "inputs"),
        (lambda **o: rk.subset_simulation(plane(system="series"), **o), "outputs"),
        (lambda **o: rk.subset_simulation(plane(3.001), **o), "model"),
        (lambda **o: rk.monte_carlo(plane(3.001), rng=2, **o), "model"),
    ],
)
def test_another_models_checkpoint_is_refused_and_left_untouched(other, words, tmp_path):
    path = tmp_path / "run"
    rk.subset_simulation(plane(), rng=1, checkpoint=path)
    path.write_bytes(before := path.read_bytes()[:-5])
    with pytest.raises(ValueError, match=f"{path} belongs to another run.*{words}"):
        other(checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"my thesis", "not a checkpoint"), (b'relkit checkpoint\n{"version": 99}\n', "newer")],
)
def test_a_foreign_file_is_left_alone(content, words, tmp_path):
    (path := tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=words):
        rk.subset_simulation(plane(), checkpoint=path)
    assert path.read_bytes() == content


def test_a_checkpoint_in_use_is_refused(tmp_path):
    path, heard = tmp_path / "run", []
    code = f"""
        import relkit as rk
        try:
            rk.monte_carlo(rk.Problem(rk.StandardNormal(1), abs), n=9, checkpoint="{path}")
        except ValueError as error:
            print(error)
    """

    def model(u):
        with pytest.raises(ValueError, match="in use"):
            rk.monte_carlo(plane(), n=9, checkpoint=path)
        heard.append(output_of(code))
        return u - 9

    rk.monte_carlo(of_u(model), n=9, checkpoint=path)
    assert "in use" in heard[0]


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    path, write = tmp_path / "run", os.write

    def filling(descriptor, data):
        if (room := 40_000 - os.fstat(descriptor).st_size) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data[:room])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", filling)
        with pytest.raises(OSError, match=r"No space.*intact"):
            rk.subset_simulation(plane(), rng=1, checkpoint=path)
    resumed = rk.subset_simulation(plane(), rng=1, checkpoint=path)
    assert resumed.to_dict() == rk.subset_simulation(plane(), rng=1).to_dict()


def test_after_a_crash_the_mended_model_runs_only_what_is_missing(tmp_path):
    path, calls = tmp_path / "run", []
    with pytest.raises(rk.ModelError):
        rk.monte_carlo(
            of_u(lambda u: np.where(u > 2, np.nan, 1 - u)), n=1000, rng=1, checkpoint=path
        )
    problem = of_u(lambda u: calls.append(len(u)) or 1 - u)
    with pytest.warns(rk.ReliabilityWarning, match="code or data differs"):
        mended = rk.monte_carlo(problem, n=1000, checkpoint=path)
    assert mended.to_dict() == rk.monte_carlo(plane(1), n=1000, rng=1).to_dict()
    assert sum(calls) == 2 + np.count_nonzero(mended.failure_samples.x > 2)


settings = types.ModuleType("settings")


class Delegating:
    def __call__(self, u):
        return self.capacity() - u

    def capacity(self):
        return settings.capacity


@pytest.mark.parametrize(
    "model",
    [
        lambda u: settings.capacity - u,
        lambda u: sum(settings.capacity - each for each in [u]),
        lambda u: np.where(u > settings.capacity, -1, 1),
        lambda u: np.where(u < 1 - settings.capacity, np.nan, 2 - u),
        lambda u: getattr(settings, "capacity", 0) - u,
        Delegating(),
    ],
)
def test_a_change_that_hides_in_a_module_or_a_tail_is_refused(model, tmp_path):
    def run(capacity):
        settings.capacity = capacity
        problem = rk.Problem({"u": rk.Normal(0, 1)}, model, on_error="fail")
        with doubts_allowed():
            rk.monte_carlo(problem, n=20_000, rng=1, checkpoint=tmp_path / "run")

    run(2)
    with pytest.raises(ValueError, match="its model gave"):
        run(9)


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    calls, path = [], shutil.copy(DATA / "format1.checkpoint", tmp_path)
    problem = of_u(lambda u: calls.append(len(u)) or 1 - u)
    with doubts_allowed():
        result = rk.monte_carlo(problem, n=50, checkpoint=path)
    assert (result.seed, result.n_evals, sum(calls)) == (1, 50, 2)


@pytest.mark.parametrize(
    "source",
    [
        "def capacity(): return {}\ndef g(u): return capacity() - u",
        "import functools\n@functools.cache\ndef c(): return {}\ndef g(u): return c() - u",
        "import relkit as rk\ng = rk.series(rk.parallel(lambda u: {} - u), lambda u: 9 + u)",
        "class B:\n def c(s): return {}\n def g(s, u): return s.c() - u\ng = B().g",
        "class B:\n __slots__ = ('c',)\nb = B()\nb.c = {}\ndef g(u): return b.c - u",
        "import ctypes\nc = ctypes.pointer(ctypes.c_double({}))\ndef g(u): return c[0] - u",
        "import numpy as np\ng = np.vectorize(lambda u: {} - u)",
        "import numpy as np\nf = np.frompyfunc(lambda u: {} - u, 1, 1)\ndef g(u): return f(u)",
        "from functools import *\ndef h(u, c): return c - u\n"
        "k = update_wrapper(partial(h, c={}), h)\ndef g(u): return k(u)",
        "def g(u): return g.c - u\ng.c = {}",
        "from typing import *\nclass B(NamedTuple):\n def c(s): return {}\nb = B()\n"
        "def g(u): return b.c() - u",
        "import types\nb = [types.ModuleType('own')]\nb[0].c = {}\ndef g(u): return b[0].c - u",
        "import numpy as np\nfrom scipy import stats\nlaw = stats.norm({})\nnp.random.rand()\n"
        "def g(u): return law.mean() - u",
        "import numba\n@numba.njit\ndef g(u): return {} - u",
    ],
)
def test_an_edit_anywhere_in_the_model_is_refused_and_no_edit_is_not(source, tmp_path):
    def run(capacity):
        exec(source.format(capacity), namespace := {"__name__": "__main__"})
        problem = rk.Problem({"u": rk.Normal(0, 1)}, namespace["g"])
        return rk.monte_carlo(problem, n=300, rng=1, checkpoint=tmp_path / "run").pf

    assert run(1.0) == run(1.0)
    with pytest.raises(ValueError, match="its model gave"):
        run(1.2)


def test_other_distributions_reuse_only_the_samples_that_are_the_same(tmp_path):
    def run(rate, **options):
        problem = rk.Problem([rk.Normal(0, 1), stats.bernoulli(rate)], lambda x: 1 - x.sum(axis=1))
        return rk.monte_carlo(problem, n=300, rng=1, **options).pf

    first = run(0.1, checkpoint=(path := tmp_path / "run"))
    with pytest.warns(rk.ReliabilityWarning, match=r"2\d\d of its 300 values were reused"):
        assert run(0.3, checkpoint=path) == run(0.3) > first


def test_another_output_of_the_same_system_is_refused(tmp_path):
    def run(output):
        system = rk.dynamics.StateSpace([[0, 1], [-40, -0.6]], [0, 1], output)
        problem = rk.FirstExcursion(system, rk.dynamics.WhiteNoise(1, 0.02, 2), 0.5)
        rk.monte_carlo(problem, n=300, rng=1, checkpoint=tmp_path / "run")

    run([1, 0])
    with pytest.raises(ValueError, match="its model gave"):
        run([0, 1])


@pytest.mark.parametrize("name", ["hyperbolas", "running_sum_100"])
def test_a_budget_that_changes_the_samples_gives_the_fresh_result(name, tmp_path):
    def run(budget, **options):
        with doubts_allowed():
            problem = rk.benchmarks.get(name).problem
            return rk.estimate(
                problem, target_cov=0.2, max_evals=budget, expensive=False, rng=1, **options
            ).to_dict()

    path = tmp_path / "run"
    small = run(3000, checkpoint=path)
    assert run(50_000, checkpoint=path) == run(50_000)
    size = path.stat().st_size
    assert run(3000, checkpoint=path) == small
    assert path.stat().st_size == size


def test_a_replication_passes_on_the_warning_about_a_changed_model(tmp_path):
    options = {"n": 100, "rng": 1, "checkpoint": tmp_path / "run"}
    rk.replicate(rk.monte_carlo, of_u(lambda u: 1 - u), 2, **options)
    with pytest.warns(rk.ReliabilityWarning, match="code or data differs"):
        rk.replicate(rk.monte_carlo, of_u(lambda u: -u + 1), 2, **options)
    assert len(rk.load(tmp_path / "run.0").x) == 100


def test_a_model_may_refer_to_a_table(tmp_path):
    import pandas as pd

    table = pd.DataFrame({"limit": [1.0]}, index=["a"])
    problem = rk.Problem({"a": rk.Normal(0, 1)}, lambda a: table.loc["a", "limit"] - a)
    first, again = (rk.monte_carlo(problem, n=99, checkpoint=tmp_path / "c") for _ in range(2))
    assert first.pf == again.pf


def test_a_model_that_reads_its_command_line_is_tried_again(tmp_path, monkeypatch):
    problem = rk.Problem({"a": rk.Normal(0, 1)}, lambda a: float(sys.argv[1]) - a)
    monkeypatch.setattr(sys, "argv", ["study", "1"])
    rk.monte_carlo(problem, n=99, checkpoint=tmp_path / "c")
    sys.argv[1] = "2"
    with pytest.raises(ValueError, match="another run"):
        rk.monte_carlo(problem, n=99, checkpoint=tmp_path / "c")


def test_a_result_is_not_saved_over_a_checkpoint(tmp_path):
    result = rk.monte_carlo(of_u(lambda u: u), n=20, checkpoint=tmp_path / "c")
    with pytest.raises(ValueError, match="is a checkpoint"):
        result.save(tmp_path / "c")
    assert len(rk.load(tmp_path / "c").x) == 20
