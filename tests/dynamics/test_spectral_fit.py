import numpy as np
import pytest
from scipy import signal

from relkit.dynamics.spectral_fit import fit, grid

TOLERANCE = 0.02
WIND, SEA, QUAKE = (5e-4, 250.0), (3e-4, 50.0), (0.01, 1250.0)


def jonswap(w, peak=0.6, gamma=3.3):
    width = np.where(w < peak, 0.07, 0.09) * peak
    bump = np.exp(-0.5 * ((w - peak) / width) ** 2)
    return w**-5 * np.exp(-1.25 * (peak / w) ** 4) * gamma**bump


def kanai_tajimi(w):
    return (15**4 + (18 * w) ** 2) / ((15**2 - w**2) ** 2 + (18 * w) ** 2)


def clough_penzien(w):
    return kanai_tajimi(w) * w**4 / ((1.5**2 - w**2) ** 2 + (1.8 * w) ** 2)


# The shape, its band, and the most sections that it may take.
SHAPES = {
    "davenport": (lambda w: w / (1 + (8 * w) ** 2) ** (4 / 3), WIND, 8),
    "kaimal": (lambda w: (1 + 10 * w) ** (-5 / 3), WIND, 7),
    "von karman": (lambda w: (1 + 70.8 * w**2) ** (-5 / 6), WIND, 5),
    "eurocode": (lambda w: (1 + 10.2 * 0.7 * w) ** (-5 / 3), WIND, 7),
    "pierson-moskowitz": (lambda w: jonswap(w, gamma=1), SEA, 9),
    "jonswap 3.3": (jonswap, SEA, 11),
    "jonswap 7": (lambda w: jonswap(w, gamma=7), SEA, 12),
    "two seas": (lambda w: 0.02 * jonswap(w, 0.4, 5) + jonswap(w, 1.0, 2), SEA, 15),
    "acceleration at depth": (lambda w: jonswap(w) * w**4 * np.exp(-(w**2)), SEA, 13),
    "kanai-tajimi": (kanai_tajimi, QUAKE, 1),
    "clough-penzien": (clough_penzien, QUAKE, 2),
    "constant": (np.ones_like, QUAKE, 1),
    "low-pass": (lambda w: 1 / (1 + (w / 3) ** 2), QUAKE, 1),
    "road": (lambda w: np.maximum(w, 1.4) ** -2, QUAKE, 5),
    "bump": (lambda w: 0.01 + np.exp(-0.5 * (w - 10) ** 2), QUAKE, 6),
    "band-pass": (lambda w: 1 / (1 + (5 / w) ** 8) / (1 + (w / 40) ** 8), QUAKE, 6),
    "test profile": (lambda w: np.minimum(np.minimum(w / 500, 2200 / w), 1), (0.3, 1e5), 12),
    "sharp peak": (lambda w: 1 / ((49 - w**2) ** 2 + (0.14 * w) ** 2), QUAKE, 1),
}


def power_by_scipy(sections, omega):
    gains = [
        signal.freqs([b2, b1, b0], [1, 2 * zeta * w, w**2], omega)[1]
        for w, zeta, b0, b1, b2 in sections
    ]
    return np.abs(np.prod(gains, axis=0)) ** 2


def fitted(shape, band):
    omega = grid(*band)
    return fit(omega, shape(omega), TOLERANCE)


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_is_matched_between_grid_points_by_a_tame_filter(name):
    shape, (low, high), most = SHAPES[name]
    result = fitted(shape, (low, high))
    assert result.error < TOLERANCE / 3
    assert len(result.sections) <= most

    omega = grid(low, high)
    between = np.sqrt(omega[1:] * omega[:-1])
    power, target = power_by_scipy(result.sections, between), shape(between)
    np.testing.assert_allclose(result.power(between), power, rtol=1e-9)
    np.testing.assert_allclose(power, target, rtol=TOLERANCE / 2, atol=1e-5 * target.max())
    assert power @ between == pytest.approx(target @ between, rel=TOLERANCE / 8)

    poles = np.concatenate([np.roots([1, 2 * z * w, w**2]) for w, z in result.sections[:, :2]])
    assert (poles.real < 0).all()
    assert low / 3.5 < np.abs(poles).min() <= np.abs(poles).max() < 3.5 * high
    beyond = np.geomspace(1, 1e5, 500)
    for outside in (result.power(high * beyond), result.power(low / beyond)):
        assert outside.max() < 1.1 * outside[0]
    assert (result.sections[:, 4] == 0).any() == (name not in ("constant", "bump"))


@pytest.mark.parametrize("name", ["kaimal", "jonswap 3.3", "road"])
def test_a_power_law_tail_is_matched_in_relative_terms(name):
    shape, band, _ = SHAPES[name]
    tail = np.geomspace(1, band[1], 333)
    np.testing.assert_allclose(fitted(shape, band).power(tail), shape(tail), rtol=TOLERANCE / 3)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_magnitude_does_not_matter(scale):
    omega = grid(*QUAKE)
    result = fitted(lambda w: scale * clough_penzien(w), QUAKE)
    np.testing.assert_allclose(result.power(omega) / scale, clough_penzien(omega), atol=1e-4)


def test_a_rising_shape_levels_off_above_the_band():
    result = fitted(np.square, QUAKE)
    assert result.error < TOLERANCE
    assert result.power(QUAKE[1] * np.geomspace(1, 1e5, 500)).max() < 2.2 * QUAKE[1] ** 2


def test_many_peaks_are_not_taken_for_a_stall():
    def shape(w):
        return 0.05 + sum(np.exp(-50 * np.log(w / peak) ** 2) for peak in (0.1, 1, 4, 20, 100))

    assert fitted(shape, QUAKE).error < TOLERANCE


def test_a_fit_is_repeatable():
    np.testing.assert_array_equal(fitted(jonswap, SEA).sections, fitted(jonswap, SEA).sections)


def test_a_boxcar_is_given_up_early_and_blamed_on_an_edge():
    result = fitted(lambda w: 1.0 * ((w > 2) & (w < 20)), QUAKE)
    assert result.error > 10 * TOLERANCE
    assert len(result.sections) <= 3
    assert min(abs(result.worst / edge - 1) for edge in (2, 20)) < 0.2
