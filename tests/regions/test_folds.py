"""Design points that come of the inputs, though the model is a plane."""

import numpy as np
import pytest
from helpers import ALPHA, study
from scipy import integrate, special, stats

import relkit as rk


def test_each_of_two_heavy_tails_has_its_design_point():
    first, second = stats.lognorm(0.9), stats.lognorm(1.0, scale=0.6)
    problem = rk.Problem([first, second], lambda x: 70 - x.sum(axis=1))
    both = integrate.quad(lambda a: first.pdf(a) * second.sf(70 - a), 0, 70, points=[1, 5, 65])[0]
    result = rk.sorm(problem)
    assert len(result.design_points) == 2
    assert result.pf == pytest.approx(both + first.sf(70), rel=0.05)


@pytest.mark.parametrize("tau", [0.05, 0.1])
def test_a_weak_copula_splits_the_tail_of_one_input(tau):
    laws = dict.fromkeys("ab", rk.Normal(0, 1))
    inputs = rk.Inputs(laws, copulas={("a", "b"): rk.Copula("gumbel", tau=tau)})
    result = rk.sorm(rk.Problem(inputs, lambda b: 4.5 - b))
    assert result.pf == pytest.approx(special.ndtr(-4.5), rel=0.25)


def test_a_resonance_within_a_conditional_law_is_found():
    def scale(T):
        return 1 + 1.2 * np.exp(-(((T - 6.5) / 0.6) ** 2))

    peak = rk.Conditional(lambda T: rk.Weibull(shape=2, scale=scale(T)).max_of(1000))
    problem = rk.Problem({"T": rk.Normal(9, 1), "X": peak}, lambda X: 4.3 - X)

    def given(T):
        return -np.expm1(1000 * np.log1p(-np.exp(-((4.3 / scale(T)) ** 2))))

    truth = integrate.quad(lambda T: stats.norm.pdf(T - 9) * given(T), 0, 18, points=[6.5])[0]
    assert rk.form(problem).pf == pytest.approx(truth, rel=0.1)


def test_one_region_costs_no_further_call(monkeypatch):
    problem = rk.Problem([rk.LogNormal(10, 1), rk.Gumbel(4, 0.6)], lambda x: x[:, 0] - x[:, 1])
    calls = rk.form(problem).n_evals
    monkeypatch.setattr("relkit.regions.survey.follow_folds", lambda found: None)
    assert rk.form(problem).n_evals == calls


def test_lines_allow_for_rare_heavy_ones():
    laws = dict.fromkeys("abc", rk.Gumbel(loc=0, scale=1))
    copulas = dict.fromkeys([("a", "b"), ("b", "c")], rk.Copula("gumbel", tau=0.35))
    problem = rk.Problem(rk.Inputs(laws, copulas=copulas), lambda c: 12 - c)
    runs = study(rk.line_sampling, problem, 20, n=100).results
    trusted = [result.ci() for result in runs if result.converged]
    missed = sum(not low <= stats.gumbel_r.sf(12) <= high for low, high in trusted)
    assert len(trusted) >= 8
    assert missed <= stats.binom.isf(ALPHA, len(trusted), 0.05)


def test_a_bent_limit_state_is_not_flagged_for_its_own_rim():
    problem = rk.Problem([rk.Weibull(10, 1), rk.Gumbel(3, 0.4)], lambda x: x[:, 0] - x[:, 1])
    runs = study(rk.line_sampling, problem, 30).results
    assert sum("too few calls" in result.message for result in runs) <= 2


@pytest.mark.parametrize("size", [10, 60])
def test_a_law_that_depends_on_a_sum_of_many_inputs(size):
    def scale(total):
        return 0.5 + 0.6 * special.expit((total - 2.5) / 0.25)

    load = rk.Conditional(lambda a: rk.Gumbel(loc=3, scale=scale(a.sum(axis=1) / size**0.5)))
    problem = rk.Problem({"a": rk.Vector(rk.Normal(0, 1), size), "H": load}, lambda H: 10 - H)
    z = np.linspace(-8, 8, 1601)
    truth = stats.norm.pdf(z) @ stats.gumbel_r.sf(10, 3, scale(z)) * 0.01
    assert rk.sorm(problem).pf == pytest.approx(truth, rel=0.2)


def growing(a):
    return 1 + 1.2 * special.expit((a - 2.3) * 5)


def test_every_section_of_a_system_has_its_second_design_point():
    sections, z = 12, np.linspace(-8, 8, 1601)
    load = rk.Conditional(lambda a: rk.Normal(-0.2 * a, growing(a)))
    inputs = {"a": rk.Vector(rk.Normal(0, 1), sections), "c": rk.Vector(load, sections)}
    each = stats.norm.pdf(z) @ stats.norm.sf(5.5, -0.2 * z, growing(z)) * 0.01
    result = rk.sorm(rk.Problem(inputs, lambda c: c, exceeds=5.5, system="series"))
    assert result.pf == pytest.approx(sections * each, rel=0.15)


def test_a_parent_and_its_child_are_tried_far_out_together():
    drag = rk.Conditional(lambda a: rk.Normal(0, 0.25 * np.exp(0.7 * a)))
    inputs = {"a": rk.Normal(0, 1), "c": drag, "L": rk.Normal(0, 1)}
    z = np.linspace(-8, 8, 801)
    c, weights = 0.25 * np.exp(0.7 * z)[:, None] * z, stats.norm.pdf(z) * 0.02
    result = rk.sorm(rk.Problem(inputs, lambda c, L: 0.3 * c * c + L, exceeds=5))
    assert result.pf == pytest.approx(weights @ special.ndtr(0.3 * c * c - 5) @ weights, rel=0.15)
