import math

import numba
import numpy as np
import pytest
from helpers import assert_agrees, assert_calibrated, assert_close, study
from scipy import stats

import relkit as rk

INPUTS = dict.fromkeys("abc", rk.Normal(0, 1))
PA, PB, PC = stats.norm.sf([2.0, 1.0, 0.5])
PF = 1 - (1 - PA) * (1 - PB * PC)


def overwriting(a, b):
    b[:] = np.nan
    return 2 - a


@pytest.mark.parametrize(
    "problem",
    [
        rk.Problem(
            INPUTS, rk.series(overwriting, both=rk.parallel(lambda b: 1 - b, lambda c: 0.5 - c))
        ),
        rk.Problem(
            INPUTS,
            rk.series(
                lambda a: a, both=rk.parallel(lambda b: b + 1, lambda c: c + 1.5), scales=[1, 7]
            ),
            exceeds=2,
        ),
        rk.Problem(
            list(INPUTS.values()),
            rk.series(
                numba.cfunc("float64(intc, CPointer(float64))")(lambda d, x: 2 - x[0]),
                both=rk.parallel(lambda x: 1 - x[:, 1], lambda x: 0.5 - x[:, 2]),
            ),
        ),
    ],
    ids=["named", "exceeds", "compiled"],
)
def test_a_nested_system_and_its_modes_shares(problem, seed):
    result = rk.monte_carlo(problem, n=200_000, rng=seed)
    assert_agrees(result, PF)
    modes = rk.failure_modes(problem, result)
    truth = {
        0: PA / PF,
        ("both", 0): PB * (1 - (1 - PA) * (1 - PC)) / PF,
        ("both", 1): PC * (1 - (1 - PA) * (1 - PB)) / PF,
        "both": PB * PC / PF,
    }
    assert list(modes.share) == list(truth)
    for key, share in truth.items():
        assert_close(modes.share[key], share, modes.std_error[key])
        binomial = math.sqrt(share * (1 - share) / modes.n_evals)
        assert modes.std_error[key] == pytest.approx(binomial, rel=0.1)
    assert "both / 1" in str(modes)


def test_scales_cure_modes_of_very_different_size(seed):
    modes = lambda a: 5 - a, lambda b: 200 * (3.5 - b)
    misled, cured = (
        study(
            rk.subset_simulation,
            rk.Problem(INPUTS, rk.series(*modes, scales=scales)),
            100,
            check=False,
            rng=seed,
        )
        for scales in (1, [1, 200])
    )
    assert_calibrated(cured, 2.32916e-4, allowance=0.02)
    assert misled.cov > 4 * cured.cov


def test_nan_in_any_mode_is_an_error():
    model = rk.series(lambda a: a, lambda b: np.where(b > 1, np.nan, 9))
    with pytest.raises(rk.ModelError, match="NaN"):
        rk.monte_carlo(rk.Problem(INPUTS, model), n=1000, rng=0)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (rk.series, "at least one"),
        (lambda: rk.parallel([abs, abs]), "mode 0"),
        (lambda: rk.series(abs, abs, scales=[1]), "scales"),
        (lambda: rk.series(abs, scales=0), "scales"),
        (lambda: rk.failure_modes(rk.Problem(INPUTS, lambda a: a), None), "rk.series"),
    ],
)
def test_bad_systems_are_named(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()


@pytest.mark.parametrize(
    ("join", "on_error", "pf"),
    [(rk.series, "safe", PA), (rk.parallel, "fail", PA * (1 - stats.norm.cdf(1.0)))],
)
def test_a_mode_that_decides_the_system_outweighs_a_failed_run(join, on_error, pf, seed):
    system = join(lambda a: 2 - a, lambda b: np.where(b > 1, np.nan, 1.0))
    assert_agrees(
        rk.monte_carlo(rk.Problem(INPUTS, system, on_error=on_error), n=10**6, rng=seed), pf
    )


@pytest.mark.parametrize("on_error", ["raise", "fail"])
def test_a_passing_fault_of_one_mode_repeats_no_other_sample(on_error):
    seen = []

    def flaky(b):
        seen.append(b)
        if len(seen) == 40:
            raise TimeoutError
        return 9 - b

    system = rk.series(lambda a: 2 - abs(a) / 9, rk.parallel(flaky), scales={0: 2, 1: 1})
    problem = rk.Problem(INPUTS, system, vectorized=False, on_error=on_error)
    if on_error == "raise":
        with pytest.raises(rk.ModelError, match="TimeoutError") as caught:
            rk.monte_carlo(problem, n=200, rng=0)
        assert caught.value.x[1] == seen[39]
    else:
        with pytest.warns(rk.ReliabilityWarning, match="No sample of 200 failed"):
            assert rk.monte_carlo(problem, n=200, rng=0).n_errors == 0
    assert {b for b in seen if seen.count(b) > 1} <= {seen[39]}
