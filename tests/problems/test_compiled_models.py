import ctypes
import math
import sys
import threading

import numba
import numpy as np
import pytest
from numba import types
from scipy import LowLevelCallable

import relkit as rk
from relkit._kernels import machine

INPUTS = {"R": rk.Normal(10, 1), "k": 2, "S": rk.Normal(3, 0.5)}
SIGNATURE = types.float64(types.intc, types.CPointer(types.float64))
POINTER = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, POINTER)


def margin(d, x):
    value = x[0] - x[1] * x[d - 1]
    x[0] = math.nan  # a model may overwrite its argument
    return value


@pytest.fixture(scope="module")
def cfunc():
    return numba.cfunc(SIGNATURE)(margin)


def with_user_data(_):
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, POINTER, ctypes.c_void_p)
    function = prototype(lambda d, x, data: x[0] - ctypes.cast(data, POINTER)[0] * x[2])
    return LowLevelCallable(
        function, ctypes.cast(ctypes.pointer(ctypes.c_double(2)), ctypes.c_void_p)
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda cfunc: cfunc,
        lambda cfunc: cfunc.ctypes,
        lambda cfunc: LowLevelCallable(cfunc.ctypes),
        lambda _: PROTOTYPE(margin),
        with_user_data,
    ],
)
def test_every_form_gives_the_bits_of_the_numpy_model(form, cfunc):
    compiled, plain = (
        rk.subset_simulation(rk.Problem(INPUTS, model), rng=1, threads=3)
        for model in (form(cfunc), lambda R, k, S: R - k * S)
    )
    assert str(compiled) == str(plain)
    assert np.array_equal(compiled.failure_samples.x, plain.failure_samples.x)


@pytest.mark.skipif(not machine.openmp_version(), reason="built without OpenMP")
def test_it_runs_on_several_threads_without_the_gil():
    # Only two calls that are under way at once can pass the barrier.
    barrier = threading.Barrier(2, timeout=60)
    model = PROTOTYPE(lambda d, x: -float(barrier.wait()))
    machine.forget_losses()
    assert rk.monte_carlo(rk.Problem(INPUTS, model), n=2, threads=2).pf == 1


def returns_nan(d, x):
    return math.nan if x[0] < 8 else 1.0


def raises(d, x):
    if x[0] < 8:
        raise ValueError("the solver diverged")
    return 1.0


@pytest.mark.parametrize("compile_", [numba.cfunc(SIGNATURE), PROTOTYPE], ids=["numba", "ctypes"])
@pytest.mark.parametrize(("model", "fault"), [(returns_nan, "NaN"), (raises, "diverged")])
def test_a_fault_is_not_taken_for_a_number(compile_, model, fault):
    hook = sys.unraisablehook
    with pytest.raises(rk.ModelError, match=fault) as caught:
        rk.monte_carlo(rk.Problem(INPUTS, compile_(model)), n=5000, rng=0)
    assert caught.value.x[0] < 8
    assert sys.unraisablehook is hook


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), TypeError, "signature"),
        (ctypes.CDLL(None).abs, TypeError, "argtypes"),
        (PROTOTYPE(), ValueError, "null"),
    ],
)
def test_a_pointer_that_would_crash_is_refused(model, error, words):
    with pytest.raises(error, match=words):
        rk.Problem(INPUTS, model)
