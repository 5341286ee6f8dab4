from pathlib import Path

import numpy as np
import pytest
from fingerprint import fingerprint
from helpers import of_u, output_of, python

import relkit as rk
from relkit import _kernels


@pytest.fixture(scope="module")
def expected():
    return fingerprint()


@pytest.mark.parametrize("options", [{"threads": 2}, {"threads": 7}, {"batch_size": 77}], ids=str)
def test_same_bits_for_any_threads_and_batches(options, expected):
    assert fingerprint(**options) == expected


@pytest.mark.parametrize("isa", _kernels.AVAILABLE)
def test_same_bits_for_every_instruction_set(isa, expected):
    code = """
        import fingerprint, relkit
        print(relkit._kernels.population.__name__, fingerprint.fingerprint(threads=2))
    """
    output = output_of(code, RELKIT_ISA=isa, PYTHONPATH=str(Path(__file__).parent / "support"))
    assert output.split() == [f"relkit._kernels.population_{isa}", expected]


def test_an_unknown_instruction_set_is_refused():
    assert "RELKIT_ISA is 'mmx'" in python("import relkit", RELKIT_ISA="mmx").stderr


@pytest.mark.parametrize(
    "rng", [None, 2**200, np.int8(3), [1, 2], np.random.default_rng(1), np.random.SeedSequence(1)]
)
def test_the_results_seed_repeats_the_run(rng):
    first = rk.subset_simulation(of_u(lambda u: 3 - u), rng=rng)
    assert str(rk.subset_simulation(of_u(lambda u: 3 - u), rng=first.seed)) == str(first)


def test_a_generator_advances_and_fresh_runs_differ():
    rng, problem = np.random.default_rng(0), of_u(lambda u: u)
    runs = [rk.monte_carlo(problem, n=100, rng=source) for source in (rng, rng, None, None)]
    assert len({run.failure_samples.x.tobytes() for run in runs}) == 4
