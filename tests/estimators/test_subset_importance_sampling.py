import numpy as np
import pytest
from helpers import assert_calibrated, assert_close, of_u, study
from scipy import stats

import relkit as rk


@pytest.mark.parametrize(
    "name", ["linear_2", "four_branches", "hyperbolas", "product", "four_variables_correlated"]
)
def test_the_mixture_is_calibrated_on_one_or_several_regions(name, seed):
    benchmark = rk.benchmarks.get(name)
    runs = study(rk.subset_importance_sampling, benchmark.problem, 60, rng=seed)
    assert_calibrated(runs, benchmark.pf, allowance=0.01)
    assert runs.cov < 0.2
    assert runs.results[0].levels[-1].probability == pytest.approx(
        runs.results[0].pf, abs=0, rel=1e-9
    )


def test_one_centre_finds_one_of_two_regions_and_the_check_the_other(seed):
    problem, half = of_u(lambda u: 5 - np.abs(u)), stats.norm.sf(5)
    for check, pf in ((False, half), (True, 2 * half)):
        options = {"max_centers": 1, "check": check, "rng": seed}
        runs = study(rk.subset_importance_sampling, problem, 30, **options)
        assert_close(np.median(runs.estimates), pf, 0.05 * pf)


def test_a_plateau_is_crossed(seed):
    runs = study(rk.subset_importance_sampling, of_u(lambda u: np.minimum(1, 3 - u)), 60, rng=seed)
    assert_calibrated(runs, 1.34990e-3, allowance=0.01)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (of_u(np.ones_like), {}, "did not reach"),
        (of_u(lambda u: 1 + u**2), {}, "did not reach"),
        (of_u(lambda u: 9 - u), {"max_evals": 5000}, "max_evals"),
        (
            rk.benchmarks.get("linear_1000").problem,
            {"max_centers": 1, "n": 500, "check": False},
            "degenerate|did not|No sample",
        ),
    ],
)
def test_a_run_that_cannot_be_trusted_says_so(problem, options, words):
    with pytest.warns(rk.ReliabilityWarning, match=words):
        assert not rk.subset_importance_sampling(problem, rng=0, **options).converged
