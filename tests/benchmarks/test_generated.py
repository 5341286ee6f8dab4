"""The generated problems of bench/: their exact probabilities, against plain Monte Carlo."""

import importlib
import math
from pathlib import Path

import numpy as np
import pytest

import relkit as rk

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "bench")
    families = importlib.import_module("families")

every_family = pytest.mark.parametrize("family", families.FAMILIES)


def cases(family, seed, count, **options):
    names = list(families.FAMILIES)
    for turn in range(count):
        number = (seed * count + turn) * len(names) + names.index(family)
        yield families.generate(number, outputs=False, **options)


@every_family
def test_exact_pf_agrees_with_monte_carlo(family, seed):
    scores = []
    for case in cases(family, seed, 4, pf=0.02):
        n = max(15_000, 1_000_000 // case.dim)
        found = rk.monte_carlo(case.problem, n=n, rng=case.seed).pf
        scores.append((found - case.pf) / math.sqrt(case.pf * (1 - case.pf) / n))
    assert abs(sum(scores)) / math.sqrt(len(scores)) < 4.5
    assert max(map(abs, scores)) < 4.5


@every_family
def test_a_seed_gives_one_problem_that_is_quiet_far_out(family, seed):
    rng = np.random.default_rng(seed)
    for case, again in zip(cases(family, seed, 3), cases(family, seed, 3), strict=True):
        assert (case.family, case.pf) == (family, again.pf)
        assert 0.999e-9 < case.pf < 1.001e-3
        assert 2 <= case.dim <= 300
        x = case.problem.inputs.to_physical(rng.uniform(-35, 35, (50, case.dim)))
        values = case.problem.model(x)
        np.testing.assert_array_equal(values, again.problem.model(x))
        assert "crashes" in case.traits or np.isfinite(values).all()
