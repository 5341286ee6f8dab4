"""Narrow peaks: a resonance within a machine's speeds, and one in a window of two inputs."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

import relkit as rk
from relkit.regions import tours
from relkit.regions.crests import Climber, crest_on
from relkit.regions.peaks import Peaks
from relkit.sampling.ridges import Ridge

SCATTER, BETA = 0.3, 5.5


def resonance(a, b):
    return 1 / np.hypot(1, (a + 0.4 - 0.1 * b) / 0.008)


def spot(a, b):
    return np.exp(-(((a + 1.5) / 0.3) ** 2) - ((b - 0.3) / 0.3) ** 2)


def peaked(peak, declared=False, height=1.5):
    """Nearly all of pf lies on the peak. It comes from a quadrature over the peak's inputs."""

    def factor(a, b):
        return np.exp(0.03 * a) + height * peak(a, b)

    def margin(x):
        own = np.exp(SCATTER * BETA) - np.exp(SCATTER * x[:, 2]) * factor(x[:, 0], x[:, 1])
        return (own, 1e-3 * (5.6 - x[:, 3])) if declared else own

    a, b = np.linspace(-6, 6, 12_001)[:, None], np.linspace(-6, 6, 121)
    fails = special.ndtr(np.log(factor(a, b)) / SCATTER - BETA)
    pf = np.sum(fails * stats.norm.pdf(a) * stats.norm.pdf(b)) * 1e-3 * 0.1
    system = "series" if declared else None
    problem = rk.Problem(rk.StandardNormal(3 + declared), margin, system=system)
    return problem, pf + declared * special.ndtr(-5.6)


@pytest.mark.parametrize(
    ("peak", "declared"), [(resonance, False), (resonance, True), (spot, False)]
)
def test_estimate_samples_a_peak_cheaply(peak, declared, seed):
    problem, pf = peaked(peak, declared, 1.0)
    for rng in range(seed, seed + 3):
        result = rk.estimate(problem, rng=rng, max_evals=200_000)
        assert result.converged
        assert result.pf == pytest.approx(pf, rel=0.3)


@pytest.mark.parametrize("method", [rk.importance_sampling, rk.cross_entropy, rk.line_sampling])
def test_a_named_sampler_is_right_or_flagged(method, seed):
    problem, pf = peaked(resonance, height=1.0)
    for rng in range(seed, seed + 3):
        with warnings.catch_warnings(action="ignore"):
            result = method(problem, rng=rng, max_evals=200_000)
        assert not result.converged or result.pf == pytest.approx(pf, rel=0.35)


def test_a_peak_that_the_tour_missed_is_climbed_from_its_failures(monkeypatch, seed):
    def tour(self, count, failures):
        self._evidence.toured = True

    monkeypatch.setattr(Peaks, "tour", tour)
    problem, pf = peaked(resonance, height=12.0)
    result = rk.estimate(problem, rng=seed, max_evals=200_000)
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=0.3)


def test_only_a_peak_is_a_dip():
    t = 0.3 * np.arange(-60, 60) + 0.07
    trend = 5 + np.sin(t / 2)
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(t))
    for other in (0, np.abs(t), -np.abs(t), t > 0, noise, np.where(t > 0, np.nan, 0)):
        assert len(tours.dips(trend + other)[0]) == 0
    assert tours.dips(trend - 0.1 * np.exp(-((t / 0.2) ** 2)))[0].tolist() == [60]


def test_a_ridge_is_followed_to_its_likeliest_failure():
    def margin(u):
        return 6 - u[:, 2] - 3 * resonance(u[:, 0], u[:, 1])

    crest = crest_on(margin, np.array([0.0, 3.0, -2.0]), np.eye(3)[0])
    ridge = Climber(margin, 0, crest).descended(50)
    assert ridge.top == pytest.approx([-0.396, 0.04, 3], abs=0.1)
    assert ridge.normals[0] == pytest.approx([1, -0.1, 0], abs=0.01)
    assert Climber(margin, 0, crest).descended(5) is None


def test_the_density_of_a_ridge_is_that_of_its_samples():
    normals = np.array([[0.5, 1, -0.3], [1, 0, 0.2]])
    ridge = Ridge(np.array([0.3, -0.5, 0.4]), np.array([1, 0]), normals, np.array([0.05, 0.3]))
    law = ridge.around(ridge.top)
    u = law.place(np.random.default_rng(0).standard_normal((200_000, 3)))
    exact = stats.multivariate_normal(normals @ -ridge.top, normals @ normals.T).cdf(
        4 * ridge.widths, lower_limit=-4 * ridge.widths
    )
    assert np.mean(ridge.holds(u) * np.exp(-law.log_ratio(u))) == pytest.approx(exact, rel=0.05)


def test_a_peak_that_is_safe_is_no_region_however_steep_it_seems():
    def margin(u):
        return 9 - np.floor(u[:, 2].clip(-1, 1) + 0.99) - 3 * resonance(u[:, 0], u[:, 1])

    crest = crest_on(margin, np.zeros(3), np.eye(3)[0])
    assert Climber(margin, 0, crest).descended(50) is None
