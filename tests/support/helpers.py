"""Assertions and small problems that several test files use."""

import contextlib
import os
import re
import subprocess
import sys
import textwrap
import time
import warnings

import numpy as np
from scipy import stats

import relkit as rk

# For a local Dask cluster.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None}

# A correct library fails one such comparison in 150,000.
SIGMAS = 4.5
ALPHA = 2 * stats.norm.sf(SIGMAS)


def assert_close(estimate, truth, std_error, allowance=0.0):
    """Within SIGMAS standard errors, plus a relative `allowance` for a known bias."""
    gap = np.abs(np.asarray(estimate) - truth)
    assert np.all(np.isfinite(std_error))
    assert np.all(gap <= SIGMAS * np.asarray(std_error) + allowance * np.abs(truth)), (
        f"{estimate} is {gap / std_error} standard errors from {truth}"
    )


def assert_agrees(result, truth):
    """The truth lies in the result's own interval, at the tests' confidence level."""
    low, high = result.ci(1 - ALPHA)
    assert low <= truth <= high, f"{truth} is outside {low} to {high}"


def assert_calibrated(study, truth, allowance=0.0):
    """The runs are unbiased, and their 95% intervals could well cover in 90% of all runs."""
    assert_close(study.mean, truth, study.std_error, allowance)
    runs = len(study.results)
    assert study.coverage(truth) >= stats.binom.ppf(ALPHA, runs, 0.9) / runs


def of_u(function, d=1, **options):
    """A problem on `d` standard normal inputs, of which the model sees only the last."""
    return rk.Problem(rk.StandardNormal(d), lambda x: function(x[:, -1]), **options)


@contextlib.contextmanager
def doubts_allowed():
    """For runs so small that chance decides whether they are flagged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.ReliabilityWarning)
        yield


def study(estimator, problem, runs, **options):
    """Subset simulation is studied by itself unless asked: its check takes most of its time."""
    if estimator is rk.subset_simulation:
        options.setdefault("check", False)
    with doubts_allowed():
        return rk.replicate(estimator, problem, runs, **options)


def python(code, *, cwd=None, isolated=True, **environment):
    """Run code in a new interpreter."""
    return subprocess.run(
        [sys.executable, *["-P"] * isolated, "-c", textwrap.dedent(code)],
        capture_output=True,
        text=True,
        timeout=300,
        cwd=cwd,
        env=os.environ | environment,
        check=False,
    )


def output_of(code, **options):
    process = python(code, **options)
    assert process.returncode == 0, process.stderr
    return process.stdout


def run_code_of(page):
    """Run a page's Python blocks in order. Return the names that they define."""
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "page"}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(compile(block, str(page), "exec"), namespace)
    return namespace


def wait_until(condition, seconds=60):
    """Whether it came true."""
    end = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > end:
            return False
        time.sleep(0.02)
    return True
