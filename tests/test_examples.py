"""Every example must run as a user would run it."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import assert_close

import relkit as rk

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(*arguments, cwd):
    process = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=400,
        check=False,
    )
    assert process.returncode == 0, process.stderr
    return process.stdout


def assert_prints_probabilities(printed):
    assert re.search(r"\de-\d\d", printed)
    assert "nan" not in printed.split()


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_example_runs(example, tmp_path):
    assert_prints_probabilities(run(example, cwd=tmp_path))


def test_the_cython_model_builds_and_runs(tmp_path):
    shutil.copytree(EXAMPLES / "cython_model", tmp_path, dirs_exist_ok=True)
    run("setup.py", "build_ext", "--inplace", cwd=tmp_path)
    assert_prints_probabilities(run("run.py", cwd=tmp_path))


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX (Debian: calculix-ccx)")
def test_calculix_frame_agrees_with_the_second_order_approximation():
    found = runpy.run_path(str(EXAMPLES / "calculix" / "frame.py"))
    result = found["result"]
    assert result.audited
    assert result.n_evals < 1000
    second_order = rk.sorm(found["problem"], step=0.1).pf
    assert_close(result.pf, second_order, result.std_error, allowance=0.02)
