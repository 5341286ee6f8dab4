"""Loads of a given spectral density."""

import math

import numpy as np
import pytest
from scipy import integrate, signal

import relkit as rk
from relkit import dynamics as dyn


def wind(omega):
    return (1 + 10.2 * 5 * omega / (2 * np.pi)) ** (-5 / 3)


def waves(omega, peak=0.6):
    width = np.where(omega < peak, 0.07, 0.09)
    sharpened = 3.3 ** np.exp(-(((omega / peak - 1) / width) ** 2) / 2)
    return (peak / omega) ** 5 * np.exp(-1.25 * (peak / omega) ** 4) * sharpened


@pytest.mark.parametrize(("shape", "band"), [(wind, (0.1, 2.5)), (waves, (0.5, 2.0))])
def test_simulated_loads_have_the_spectrum(shape, band, seed):
    load = dyn.WhiteNoise(3.0, 0.05, 3000.0, filter=dyn.Spectrum(shape))
    problem = rk.FirstExcursion(dyn.Oscillator(1, 0.1), load, 1.0)
    records = problem.excitation(problem.inputs.sample(60, rng=seed))[:, 4000:, 0]
    hertz, density = signal.periodogram(records, 1 / load.dt, "hann")
    omega, density = 2 * np.pi * hertz, density.mean(axis=0) / (4 * np.pi)
    for bins in np.array_split(np.flatnonzero((band[0] < omega) & (omega < band[1])), 12):
        ratio = np.mean(density[bins] / (3.0 * shape(omega[bins])))
        assert abs(ratio - 1) < 4.5 * math.sqrt(2 / (60 * len(bins))) + 0.02


@pytest.mark.parametrize(("shape", "omega"), [(wind, 3.0), (waves, 0.9), (waves, 2.5)])
def test_the_response_has_the_variance_of_the_spectrum(shape, omega):
    load = dyn.WhiteNoise(2.0, 0.02, 400.0, filter=dyn.Spectrum(shape))
    found = rk.FirstExcursion(dyn.Oscillator(omega, 0.03), load, 1.0).response_std()[-1, 0] ** 2
    w = np.geomspace(1e-5, 100, 20_000)
    gain = 1 / ((omega**2 - w**2) ** 2 + (0.06 * omega * w) ** 2)
    assert found == pytest.approx(2 * 2.0 * integrate.trapezoid(gain * shape(w), w), rel=0.008)


def sea(duration, omega=1.5, deviations=4.2):
    load = dyn.WhiteNoise(1.0, 0.1, duration, filter=dyn.Spectrum(waves))
    system = dyn.Oscillator(omega, 0.1)
    size = rk.FirstExcursion(system, load, 1.0).response_std().max()
    return rk.FirstExcursion(system, load, deviations * size)


def test_excursion_sampling_and_splitting_apply(seed):
    problem = sea(200.0)
    steered = rk.excursion_sampling(problem, target_cov=0.02, rng=seed)
    split = rk.subset_simulation(problem, n=4000, move=rk.Hybrid(), rng=seed)
    assert abs(math.log(split.pf / steered.pf)) < 4.5 * split.cov


def test_a_duration_too_short_for_the_filter_is_flagged():
    with pytest.warns(rk.ReliabilityWarning, match="lengthen the duration"):
        assert rk.excursion_sampling(sea(25.0), rng=0).bias.spectrum > 1.5


@pytest.mark.parametrize(
    "shape",
    [
        lambda w: wind(w) + 0.5 / (1 + ((w - 3) / 0.02) ** 2),  # a narrow band builds up slowly
        lambda w: wind(w) + 3e4 / (1 + (w / 1e-5) ** 2),  # most of this is slower than the duration
    ],
)
def test_what_the_filter_lacks_is_flagged_behind_an_envelope_too(shape):
    load = dyn.WhiteNoise(1.0, 0.03, 40.0, lambda t: min(t / 2, 1), dyn.Spectrum(shape))
    system = dyn.Oscillator(3, 0.05)
    size = rk.FirstExcursion(system, load, 1.0).response_std().max()
    with pytest.warns(rk.ReliabilityWarning, match="starts at rest"):
        rk.excursion_sampling(rk.FirstExcursion(system, load, 5 * size), rng=0)


def test_the_error_of_a_loose_fit_is_part_of_the_bias(seed):
    def shape(omega):
        return wind(omega) * (1 + 0.2 * np.exp(-(((omega - 3) / 0.3) ** 2)))

    def result(tolerance):
        load = dyn.WhiteNoise(1.0, 0.03, 200.0, filter=dyn.Spectrum(shape, tolerance=tolerance))
        return rk.excursion_sampling(
            rk.FirstExcursion(dyn.Oscillator(3, 0.02), load, 1.0), rng=seed
        )

    with pytest.warns(rk.ReliabilityWarning, match="only fitted"):
        loose = result(0.9)
    close = result(0.02)
    assert loose.pf * loose.bias.factor == pytest.approx(close.pf * close.bias.factor, rel=0.35)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (lambda w: (w > 1) * (w < 3) * 1.0, r"the best is .*% off at omega="),
        (lambda w: 1 - w, "nowhere negative"),
        (lambda w: 0 * w, "somewhere positive"),
        (lambda w: math.exp(-w), "gets an array"),
        (lambda w: np.sqrt(1 - w), "must not contain nan"),
        (lambda w: w[:3], "a value for each frequency"),
        ([1, 2], "interpolate"),
    ],
)
def test_a_shape_that_cannot_serve_is_refused(shape, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dyn.WhiteNoise(1.0, 0.05, 20.0, filter=dyn.Spectrum(shape))
