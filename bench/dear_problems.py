"""Problems on which surrogates are usually tried. Unless stated, pf is by quadrature.

The oscillator's is by shifted Sobol points with the capacity integrated out, to 0.1%.
"""

from typing import NamedTuple

import numpy as np

import relkit as rk


class Dear(NamedTuple):
    problem: rk.Problem
    pf: float
    most_calls: int  # the target for the median


def deflection_margin(x: np.ndarray) -> np.ndarray:
    """A truss of 23 bars, with six loads on its upper chord."""
    pairs = x[:, 4:7] + x[:, :6:-1]
    chords = pairs @ [36, 100, 140] / (x[:, 0] * x[:, 2])
    diagonals = np.sqrt(2) * (pairs @ [2, 6, 10]) / (x[:, 1] * x[:, 3])
    return 0.12 - chords - diagonals


def spring_margin(mp, ms, kp, ks, zp, zs, S0, Fs):
    """The secondary spring of a two-stage oscillator under white noise."""
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    alone = np.pi * S0 / (4 * zs * ws**3)
    tuning = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + za**2 * ms / mp)
    shape = (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    return Fs - 3 * ks * np.sqrt(alone * tuning * shape)


def oscillator(capacity: float) -> rk.Problem:
    moments = {"mp": (1.5, 0.1), "ms": (0.01, 0.1), "kp": (1, 0.2), "ks": (0.01, 0.2)}
    moments |= {"zp": (0.05, 0.4), "zs": (0.02, 0.5), "S0": (100, 0.1), "Fs": (capacity, 0.1)}
    return rk.Problem({k: rk.LogNormal(m, cov=c) for k, (m, c) in moments.items()}, spring_margin)


def rastrigin(u: np.ndarray) -> np.ndarray:
    return 10 - np.sum(u**2 - 5 * np.cos(2 * np.pi * u), axis=1)


TRUSS = [rk.LogNormal(mean, cov=0.1) for mean in (2.1e11, 2.1e11, 2e-3, 1e-3)]
TRUSS += [rk.Gumbel(5e4, 7.5e3)] * 6
SUM = rk.Problem([rk.LogNormal(1, 0.2)] * 40, lambda x: 40 + 0.6 * 40**0.5 - x.sum(axis=1))

PROBLEMS = {
    "four_branches": Dear(rk.benchmarks.get("four_branches").problem, 2.22280e-3, 150),
    "truss": Dear(rk.Problem(TRUSS, deflection_margin), 1.508e-3, 150),  # quasi-Monte Carlo
    "sum of 40": Dear(SUM, 1.98145e-3, 150),
    "Rastrigin": Dear(rk.Problem(rk.StandardNormal(2), rastrigin), 7.2979e-2, 400),
    "oscillator 15": Dear(oscillator(15), 4.772e-3, 700),
    "oscillator 21.5": Dear(oscillator(21.5), 4.410e-5, 700),
    "oscillator 27.5": Dear(oscillator(27.5), 3.779e-7, 700),
}
