import math

import numpy as np
import pytest
from scipy import special

import relkit as rk


@pytest.mark.parametrize("d", [2, 40])
def test_a_saddle_is_left_for_the_two_points_beside_it(d):
    result = rk.form(rk.Problem(rk.StandardNormal(d), lambda x: 4 - 0.4 * x[:, 0] ** 2 - x[:, 1]))
    expected = [[-math.sqrt(6.875), 1.25], [math.sqrt(6.875), 1.25]]
    assert np.allclose(
        sorted(point.u[:2].tolist() for point in result.design_points), expected, atol=5e-3
    )


def test_several_starts_find_every_design_point():
    result = rk.form(rk.benchmarks.get("hyperbolas").problem, n_starts=12)
    assert [point.beta for point in result.design_points] == pytest.approx([5] * 4)
    assert result.pf == pytest.approx(4 * special.ndtr(-5))


def test_a_series_system_gets_several_starts():
    model = rk.series(lambda x: 4 - x[:, 0], lambda x: 30 * (4.1 - x[:, 1]))
    result = rk.form(rk.Problem(rk.StandardNormal(2), model))
    assert [point.beta for point in result.design_points] == pytest.approx([4, 4.1])


@pytest.mark.parametrize("method", [rk.form, rk.importance_sampling, rk.line_sampling])
def test_a_few_design_points_do_not_pass_for_a_first_excursion(method):
    load = rk.dynamics.WhiteNoise(1, 0.05, 4, envelope=lambda t: 1 + t)
    problem = rk.FirstExcursion(rk.dynamics.Oscillator(6, 0.05), load, -5, two_sided=False)
    with pytest.warns(rk.ReliabilityWarning, match="every time step"):
        result = method(problem)
    assert not result.converged
    if method is rk.form:
        assert result.beta == pytest.approx(5 / problem.response_std().max())
