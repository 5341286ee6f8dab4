"""FORM and SORM on systems, and what they do about a search that may have gone wrong."""

import itertools

import numpy as np
import pytest
from cases import SYSTEMS, WEDGE, crashing, printed
from helpers import doubts_allowed
from scipy import integrate, special, stats

import relkit as rk

sf = stats.norm.sf


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_cut_set_is_found(name):
    problem, pf = SYSTEMS[name]
    assert rk.form(problem).pf == pytest.approx(pf, rel=0.06)
    assert rk.sorm(problem).pf == pytest.approx(pf, rel=0.01)


@pytest.mark.parametrize("count", [19, 20, 21, 60])
def test_any_number_of_members_costs_alike(count):
    inputs = [rk.Normal(0, 1)] + [rk.Normal(7, 1)] * count
    result = rk.form(rk.Problem(inputs, lambda x: x[:, 1:] - x[:, :1], system="series"))
    load = np.linspace(-9, 9, 1801)
    exact = stats.norm.pdf(load) @ -np.expm1(count * special.log_ndtr(7 - load)) / 100
    assert (len(result.design_points), result.pf) == (count, pytest.approx(exact, rel=0.005))
    assert result.n_evals < 45 * count


def test_a_corner_is_described():
    result = rk.form(SYSTEMS["plane or corner"][0])
    corner, plane = result.design_points
    assert (corner.modes, plane.modes, plane.planes) == (("1 / 0", "1 / 1"), ("0",), None)
    assert corner.x == pytest.approx([2, 2, 0], abs=1e-4)
    assert (corner.beta, corner.pf) == pytest.approx((8**0.5, sf(2) ** 2), rel=1e-3)
    assert "1 / 0 and 1 / 1" in str(result)


def test_a_corner_at_the_origin_has_its_angle():
    assert rk.form(WEDGE).pf == pytest.approx(np.arctan(0.2) / np.pi, rel=0.005)


def test_a_mode_that_fails_before_the_corner_is_placed_by_its_zero():
    def model(x):
        return 3 - x[:, 0], np.expm1(2 * (1 - 0.6 * x[:, 0] - 0.8 * x[:, 1]))

    u = np.linspace(3, 9, 6001)
    exact = integrate.trapezoid(stats.norm.pdf(u) * sf((1 - 0.6 * u) / 0.8), u)
    result = rk.form(rk.Problem(rk.StandardNormal(2), model, system="parallel"))
    assert result.pf == pytest.approx(exact, rel=0.005)


def test_sorm_bends_the_edge_of_a_corner():
    def model(x):
        return 3 + 0.1 * x[:, 2] ** 2 - x[:, 0], 3 + 0.05 * x[:, 2] ** 2 - x[:, 1]

    t = np.linspace(-8, 8, 1601)
    exact = stats.norm.pdf(t) @ (sf(3 + 0.1 * t**2) * sf(3 + 0.05 * t**2)) / 100
    result = rk.sorm(rk.Problem(rk.StandardNormal(3), model, system="parallel"))
    assert (result.pf, result.pf_form) == pytest.approx((exact, sf(3) ** 2), rel=0.02)


@pytest.mark.parametrize("exceeds", [None, 5.0])
def test_two_out_of_three_with_its_derivatives(exceeds):
    def problem(mean=0.0, std=1.0):
        def model(a, b, c):
            return {
                n: 2.5 - v if exceeds is None else 2.5 + v
                for n, v in zip("abc", (a, b, c), strict=True)
            }

        inputs = {"k": 1.0, "a": rk.Normal(mean, std), "b": rk.Normal(0, 1), "c": rk.Normal(0, 1)}
        tree = rk.series(rk.parallel("a", "b"), rk.parallel("a", "c"), rk.parallel("b", "c"))
        return rk.Problem(inputs, model, system=tree, exceeds=exceeds)

    result, p = rk.form(problem()), sf(2.5)
    assert result.pf == pytest.approx(3 * p**2 - 2 * p**3, rel=0.003)
    found, slope = rk.sensitivities(result), 2 * p * (1 - p) * stats.norm.pdf(2.5)
    assert (found.mean["a"], found.std["a"]) == pytest.approx((slope, 2.5 * slope), rel=0.01)


def test_inputs_that_rounding_hides_are_followed_up():
    inputs = {"R": rk.Normal(300, 20), "S": rk.Normal(100, 20), "Q": rk.Normal(50, 20)}
    result = rk.form(rk.Problem(inputs, lambda R, S, Q: R - printed(S + Q)))
    assert result.pf == pytest.approx(7.45e-6, rel=0.005)
    assert "longer ones" in result.message


def test_an_input_that_acts_only_far_out_is_followed_up():
    problem = rk.Problem(rk.StandardNormal(2), lambda x: 4 - x[:, 0] - 2 * (x[:, 1] - 2).clip(0))
    assert [p.beta for p in rk.form(problem).design_points] == pytest.approx(
        [8 / 5**0.5, 4], abs=1e-3
    )


def test_both_sides_of_a_mode_are_found():
    problem = rk.Problem(rk.StandardNormal(30), lambda x: 4 - np.abs(x.sum(axis=1)) / 30**0.5)
    assert rk.form(problem).pf == pytest.approx(2 * sf(4), rel=1e-3)


def test_a_mode_without_a_design_point_is_followed_up():
    def problem(limit):
        modes = {
            "smooth": lambda x: 4 - x[:, 0],
            "step": lambda x: np.where(x[:, 1] > limit, -1, 1),
        }
        return rk.Problem(rk.StandardNormal(2), rk.series(**modes))

    with pytest.warns(rk.ReliabilityWarning, match="step has no design point.*1 show no slope"):
        assert rk.form(problem(50)).beta == pytest.approx(4)
    with pytest.warns(rk.ReliabilityWarning, match="no design point accounts for"):
        assert not rk.form(problem(3.5)).converged


def test_failed_runs_that_count_as_failures_are_looked_for():
    with pytest.warns(rk.ReliabilityWarning, match="fails to run"):
        assert not rk.form(crashing("fail")).converged
    assert rk.form(crashing("safe")).beta == pytest.approx(4)


def test_a_wrong_gradient_is_flagged():
    problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(5, 1)}, lambda R, S: R - S)
    with pytest.warns(rk.ReliabilityWarning, match="gradient"):
        assert not rk.form(problem, gradient=lambda R: {"R": 1.0}).converged


@pytest.mark.parametrize(
    ("model", "words"),
    [(lambda x: x[0] - x[1], r"x\[:, j\]"), (lambda x: x[:, 0] * np.nan, "on_error")],
)
def test_a_slip_in_the_model_has_its_cure_named(model, words):
    with pytest.raises(rk.ModelError, match=words):
        rk.form(rk.Problem(rk.StandardNormal(2), model))


def test_rounding_is_not_taken_for_curvature():
    for mean in np.linspace(4, 5, 11):
        problem = rk.Problem(
            rk.StandardNormal(6), lambda x, m=mean: np.round(m - x.sum(axis=1) / 6**0.5, 2)
        )
        with doubts_allowed():
            result = rk.sorm(problem, step=0.1)
        assert not result.converged or result.pf == pytest.approx(sf(mean), rel=0.15)


def test_a_rounded_mode_that_fails_before_the_corner_still_counts():
    def problem(margin):
        return rk.Problem(
            rk.StandardNormal(2), lambda x: (3 - x[:, 0], margin(x[:, 1] - 0.1)), system="parallel"
        )

    assert rk.form(problem(lambda g: g.round(4))).pf == pytest.approx(sf(3) * sf(-0.1), rel=0.01)
    with pytest.warns(rk.ReliabilityWarning):
        assert not rk.form(problem(lambda g: (g - 0.3).clip(0))).converged


def test_all_corners_of_two_sided_modes_are_found():
    problem = rk.Problem(rk.StandardNormal(4), lambda x: 2.5 - np.abs(x), system="parallel")
    assert rk.form(problem).pf == pytest.approx(16 * sf(2.5) ** 4, rel=0.01)


def test_a_mode_that_acts_only_in_a_sector_is_not_left_out_in_silence():
    def margins(x):
        return 5 - x[:, 0], 3.5 - x[:, 1] * (np.abs(x[:, 2] - 1) < 0.1)

    with pytest.warns(rk.ReliabilityWarning, match="se estimate"):
        assert not rk.form(rk.Problem(rk.StandardNormal(3), margins, system="series")).converged


def test_the_errors_of_many_like_cut_sets_do_not_add_up():
    tree = rk.series(*(rk.parallel(*three) for three in itertools.combinations(range(9), 3)))
    result = rk.form(rk.Problem(rk.StandardNormal(9), lambda x: 1.5 - x, system=tree))
    assert result.pf == pytest.approx(stats.binom.sf(2, 9, sf(1.5)), rel=0.01)


def test_a_second_resonance_of_one_mode_is_found():
    def gain(f):
        return sum(0.6 / np.hypot(1 - (own / f) ** 2, 0.04 * own / f) for own in (100, 150))

    inputs = {"f": rk.Normal(123, 6), "F": rk.LogNormal(5, 1), "R": rk.LogNormal(70, 7)}
    problem = rk.Problem(inputs, lambda f, F, R: (R - F * gain(f), 15 - F), system="series")
    places = sorted(p.x[0] for p in rk.form(problem).design_points if p.modes == ("0",))
    assert places == pytest.approx([100, 150], abs=5)


def test_a_region_along_a_ridge_is_not_left_out_in_silence():
    def margins(x):
        thrust = np.maximum(1 - np.abs(x[:, 0] - 0.6), x[:, 0] - 3.9)
        return 1.8 - thrust * np.exp(0.12 * x[:, 1]) + 0.14 * x[:, 2], 7 - x[:, 0]

    with doubts_allowed():
        result = rk.form(rk.Problem(rk.StandardNormal(3), margins, system="series"))
    assert not result.converged or min(p.u[0] for p in result.design_points) < 1


def test_each_of_many_skewed_terms_has_its_design_point():
    problem = rk.Problem([rk.LogNormal(mu=0, sigma=1)] * 8, lambda x: 150 - x.sum(axis=1))
    assert len(rk.form(problem).design_points) == 8


def test_a_narrow_sector_of_a_mode_without_slope_there_is_not_left_out_in_silence():
    def margins(angle, load):
        return 5.5 - 3 * np.exp(-(((angle - 1.6) / 0.12) ** 2)) - load, 4.6 + load

    inputs = {"angle": rk.Uniform(0, 2 * np.pi), "load": rk.Normal(0, 1)}
    with doubts_allowed():
        result = rk.form(rk.Problem(inputs, margins, system="series"))
    assert not result.converged or result.design_point.x[0] == pytest.approx(1.6, abs=0.1)
