"""FORM follows up, or flags, the regions that its searches leave out."""

import numpy as np
import pytest
from scipy import special

import relkit as rk


def test_like_modes_in_a_black_box_are_all_found():
    def margins(x):
        return 5 - (x[:, 1:12] + x[:, 2:] + x[:, :1]) / np.sqrt(3)

    result = rk.form(rk.Problem(rk.StandardNormal(13), lambda x: margins(x).min(axis=1)))
    assert result.converged
    assert len(result.design_points) == 11
    assert result.pf == pytest.approx(11 * special.ndtr(-5), rel=0.1)


def test_a_steep_mode_of_inputs_that_show_no_slope_is_found():
    def margin(x):
        return np.minimum(4.8 - x[:, :6].max(axis=1), 1e3 * (4.3 - x[:, 6:].sum(axis=1) / 4))

    result = rk.form(rk.Problem(rk.StandardNormal(22), margin))
    assert result.pf == pytest.approx(6 * special.ndtr(-4.8) + special.ndtr(-4.3), rel=0.05)


CASES = {
    "window": lambda x: (x[:, 1] > 2) & (x[:, 1] < 2.6),
    "window and limit": lambda x: (np.abs(x[:, 1] + 1.5) < 0.4) & (x[:, 2] > 1.7),
    "three limits": lambda x: np.all(x[:, 1:] > [1.9, 1.6, 1.2], axis=1),
    "bump": lambda x: np.exp(-np.square(x[:, 1:] - [2, -1.5, 1]).sum(axis=1) / 0.5),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_load_case_flags_the_result(case):
    problem = rk.Problem(rk.StandardNormal(4), lambda x: 5.5 - x[:, 0] - 4 * case(x))
    with pytest.warns(rk.ReliabilityWarning, match="Use estimate"):
        assert not rk.form(problem).converged


@pytest.mark.parametrize("load", [0.0, 0.2])
def test_a_case_that_does_not_count_flags_nothing(load):
    problem = rk.Problem(rk.StandardNormal(4), lambda x: 4 - x[:, 0] - load * CASES["window"](x))
    result = rk.form(problem)
    assert result.converged
    assert result.pf == pytest.approx(special.ndtr(-4), rel=1e-3)


def test_a_small_weight_costs_no_scouts():
    def calls(weight):
        return rk.form(rk.Problem(rk.StandardNormal(2), lambda x: 4 - x @ [1, weight])).n_evals

    assert calls(1e-4) <= calls(0.5) + 5


def test_a_budget_without_room_for_scouts_keeps_the_result_and_flags_it():
    problem = rk.Problem(rk.StandardNormal(3), lambda x: 4 - x[:, 0])
    with pytest.warns(rk.ReliabilityWarning, match="no room"):
        assert rk.form(problem, max_evals=70).beta == pytest.approx(4)
