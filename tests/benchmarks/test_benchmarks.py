"""The reference values, recomputed without the library, and the estimators against them."""

import math
import pickle

import numpy as np
import pytest
from helpers import assert_agrees, assert_calibrated, study
from scipy import integrate, special, stats

import relkit as rk

PHI = stats.norm


def over_u(function, points=(0.0,)):
    """The mean of a function of one standard normal variable."""
    options = {"points": points, "epsabs": 0, "epsrel": 1e-9, "limit": 500}
    return integrate.quad(lambda u: PHI.pdf(u) * function(u), -12, 12, **options)[0]


def three_peaks():
    # Only the highest peak reaches 10 with any probability. Find its edge along rays.
    model = rk.benchmarks.get("three_peaks").problem.model
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    rays, centre = np.column_stack([np.cos(angles), np.sin(angles)]), np.array([2.0, -2.0])
    inner, outer = np.zeros(400), np.ones(400)
    for _ in range(50):
        middle = (inner + outer) / 2
        fails = model(centre + middle[:, None] * rays) >= 10
        inner, outer = np.where(fails, middle, inner), np.where(fails, outer, middle)

    def density(t):
        return t * inner**2 * PHI.pdf(centre + (t * inner)[:, None] * rays).prod(axis=1)

    corners = integrate.quad(special.k0, 15, np.inf)[0] / np.pi  # 2/3 u1 u2 >= 10
    return 2 * np.pi * integrate.quad_vec(density, 0, 1)[0].mean() + corners


def product():
    def given(u):
        x1 = 78064 + 11710 * u
        return PHI.cdf(np.sign(x1) * (146.14 / x1 - 0.0104) / 0.00156)

    return over_u(given, (-78064 / 11710, -5, 0))


REFERENCES = {
    "linear_2": lambda: PHI.sf(9 / math.sqrt(2)),
    "linear_1000": lambda: PHI.sf(200 / math.sqrt(1000)),
    "three_peaks": three_peaks,
    "four_variables": lambda: PHI.sf(
        (4.0002 * 83.5 - 150) / math.hypot(40.08, 3.9998 * 10.02, 40.08, 37.5)
    ),
    "four_variables_correlated": lambda: PHI.sf(
        (4.0002 * 83.5 - 150)
        / math.sqrt(2 * 40.08**2 + 40.078**2 + 37.5**2 - 0.6 * 40.08 * 40.078 + 0.4 * 40.08 * 37.5)
    ),
    "axial_bar": lambda: over_u(
        lambda u: PHI.cdf(
            (math.log((75 + 5 * u) / 30 / math.pi) + math.log1p(0.01) / 2) / math.log1p(0.01) ** 0.5
        )
    ),
    "exponentials_20": lambda: stats.gamma.cdf(8.951, 20),
    "four_branches": lambda: over_u(
        lambda v: 1.0 if abs(v) > 3.5 else 2 * PHI.sf(3 + 0.2 * v**2), (-3.5, 3.5)
    ),
    "hyperbolas": lambda: 2 / np.pi * integrate.quad(special.k0, 12.5, 60, epsabs=0)[0],
    "product": product,
    "paraboloid_100": lambda: over_u(lambda u: stats.chi2.cdf(10 * (4.5 + u), 99)),
}
STATIC = [n for n in rk.benchmarks.names() if type(rk.benchmarks.get(n).problem) is rk.Problem]


@pytest.mark.parametrize("limit", [100, 105, 110])
def test_running_sum_reference(limit):
    masses = np.diff(stats.halfnorm.cdf(np.arange(2**18 + 1) * 0.001 - 0.0005))
    total = np.fft.irfft(np.fft.rfft(masses) ** 101)
    pf = total[1000 * limit :].sum() - total[1000 * limit] / 2
    assert rk.benchmarks.get(f"running_sum_{limit}").pf == pytest.approx(pf, rel=1e-3)


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_value(name):
    benchmark = pickle.loads(pickle.dumps(rk.benchmarks.get(name)))
    assert benchmark.pf == pytest.approx(REFERENCES[name](), rel=2e-4, abs=0)


@pytest.mark.parametrize("name", [name for name in STATIC if name not in REFERENCES])
def test_closed_forms_agree_with_estimate(name, seed):
    benchmark = rk.benchmarks.get(name)
    assert_agrees(rk.estimate(benchmark.problem, rng=seed), benchmark.pf)


@pytest.mark.parametrize("name", REFERENCES)
def test_subset_simulation_is_calibrated(name, seed):
    benchmark = rk.benchmarks.get(name)
    runs = 40 if len(benchmark.problem.inputs) > 200 else 200
    results = study(rk.subset_simulation, benchmark.problem, runs, rng=seed)
    assert_calibrated(results, benchmark.pf, allowance=0.005 * -math.log10(benchmark.pf))


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="linear_1000"):
        rk.benchmarks.get("linear")
