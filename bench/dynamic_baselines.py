"""Monte Carlo on the thesis's systems without relkit. Each returns the peak responses."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np
from scipy import linalg, signal

DT, STEPS = 0.02, 1501
OMEGA, ZETA, GAIN = 2 * math.pi, 0.05, math.sqrt(2 * math.pi / DT)
# Average acceleration is the bilinear transform.
NUMERATOR, DENOMINATOR = signal.bilinear([GAIN], [1, 2 * ZETA * OMEGA, OMEGA**2], 1 / DT)


def oscillator_numpy(n: int, rng: np.random.Generator) -> np.ndarray:
    peaks = []
    for _ in range(n // 32):  # blocks that stay in cache
        x = signal.lfilter(NUMERATOR, DENOMINATOR, rng.standard_normal((32, STEPS)))
        peaks.append(np.abs(x, out=x).max(axis=1))
    return np.concatenate(peaks)


@numba.njit(fastmath=True)
def oscillator_numba(n, rng):
    (b0, b1, b2), (_, a1, a2), peaks = NUMERATOR, DENOMINATOR, np.empty(n)
    for i in range(n):
        s1 = s2 = peak = 0.0
        for _ in range(STEPS):
            z = rng.standard_normal()
            x = b0 * z + s1
            s1, s2 = b1 * z - a1 * x + s2, b2 * z - a2 * x
            peak = max(peak, abs(x))
        peaks[i] = peak
    return peaks


class Building(NamedTuple):
    """Five storeys with a device in each."""

    mass: float
    storeys: tuple[float, ...]
    device: float
    onset: float
    limit: float


def _matrices(mass: float, storeys: np.ndarray, device: float) -> tuple[np.ndarray, ...]:
    """Stiffness, damping, device coupling and the inverse effective mass, in storey drifts."""
    drifts = np.eye(5) - np.eye(5, k=-1)
    mobility = drifts @ drifts.T / mass
    damping = 2 * 0.05 * linalg.sqrtm(mobility * storeys).real
    stiffness = mobility * (storeys + device)
    inverse = np.linalg.inv(np.eye(5) + DT / 2 * damping + DT**2 / 4 * stiffness)
    return inverse @ stiffness, inverse @ damping, inverse @ mobility * device, inverse[:, 0] * 1


TIMES = np.arange(STEPS) * DT
ENVELOPE = np.minimum(TIMES / 4, 1) ** 2 * np.exp(-(np.maximum(TIMES - 24, 0) ** 2) / 2)
LOAD = ENVELOPE * math.sqrt(2 * math.pi * 2.5e-3 / DT)


@numba.njit(fastmath=True, inline="always")
def _resonate(x, v, a, load, omega, zeta):
    x, v = x + DT * v + DT**2 / 4 * a, v + DT / 2 * a
    a = (load - 2 * zeta * omega * v - omega**2 * x) * (
        1 / (1 + zeta * omega * DT + (omega * DT) ** 2 / 4)
    )
    return x + DT**2 / 4 * a, v + DT / 2 * a, a


def hysteretic_numba(building: Building) -> Callable[..., np.ndarray]:
    """The same scheme as relkit's: Newmark, with Crank-Nicolson iterated to the same tolerance."""
    mass, storeys, device, onset, limit = building
    stiffness, damping, coupling, inertia = _matrices(mass, np.array(storeys), device)
    span, tolerance = limit - onset, 1e-5 * limit / (np.abs(coupling).sum(axis=1).max() * DT**2)

    @numba.njit(fastmath=True, error_model="numpy")
    def peaks_of(n, rng):
        peaks, work = np.empty(n), np.empty((6, 5))
        x, v, a, p, predicted, free = work[0], work[1], work[2], work[3], work[4], work[5]
        for sample in range(n):
            work[:] = 0.0
            x1 = v1 = a1 = x2 = v2 = ground = peak = 0.0
            for t in range(STEPS):
                load = LOAD[t] * rng.standard_normal()
                x1, v1, a1 = _resonate(x1, v1, a1, load, 15.7, 0.6)
                x2, v2, ground = _resonate(x2, v2, ground, load - a1, 1.57, 0.8)
                for i in range(5):
                    x[i] += DT * v[i] + DT**2 / 4 * a[i]
                    v[i] += DT / 2 * a[i]
                    p[i] = predicted[i]
                for i in range(5):
                    total = -inertia[i] * ground
                    for j in range(5):
                        total -= stiffness[i, j] * x[j] + damping[i, j] * v[j]
                    free[i] = total
                change = 1.0
                while change > tolerance:
                    change = 0.0
                    for i in range(5):
                        total = free[i]
                        for j in range(5):
                            total += coupling[i, j] * p[j]
                        travel = DT / 2 * (v[i] + DT / 2 * total)
                        stretch = x[i] + DT**2 / 4 * total - predicted[i]
                        stretch *= math.copysign(1.0, travel)
                        g = min(max((stretch - onset) / (span + abs(travel)), 0.0), 1.0)
                        updated = predicted[i] + travel * g
                        change, p[i], a[i] = max(change, abs(updated - p[i])), updated, total
                for i in range(5):
                    x[i] += DT**2 / 4 * a[i]
                    v[i] += DT / 2 * a[i]
                    predicted[i] = 2 * p[i] - predicted[i]
                    peak = max(peak, abs(x[i]))
            peaks[sample] = peak
        return peaks

    return peaks_of


def bouc_wen_numba(
    mass: float, storeys: np.ndarray, yield_drift: float, hardening: float
) -> Callable[..., np.ndarray]:
    """The same scheme and tolerance as relkit's, written out for the exponent 2."""
    stiffness, damping, coupling, inertia = _matrices(mass, storeys, 0.0)
    coupling, per_square = stiffness * (1 - hardening), yield_drift**-2
    tolerance = 1e-5 * yield_drift / np.clip(np.abs(coupling).sum(axis=1).max() * DT**2, 0.1, 1)

    @numba.njit(fastmath=True, error_model="numpy")
    def peaks_of(n, rng):
        peaks, work = np.empty(n), np.empty((8, 5))
        x, v, a, p, free = work[0], work[1], work[2], work[3], work[4]
        last, z, increment = work[5], work[6], work[7]
        for sample in range(n):
            work[:] = 0.0
            x1 = v1 = a1 = x2 = v2 = ground = peak = 0.0
            for t in range(STEPS):
                load = LOAD[t] * rng.standard_normal()
                x1, v1, a1 = _resonate(x1, v1, a1, load, 15.7, 0.6)
                x2, v2, ground = _resonate(x2, v2, ground, load - a1, 1.57, 0.8)
                for i in range(5):
                    x[i] += DT * v[i] + DT**2 / 4 * a[i]
                    v[i] += DT / 2 * a[i]
                    p[i] += increment[i]
                for i in range(5):
                    total = -inertia[i] * ground
                    for j in range(5):
                        total -= stiffness[i, j] * x[j] + damping[i, j] * v[j]
                    free[i] = total
                change = 1.0
                while change > tolerance:
                    change = 0.0
                    for i in range(5):
                        total = free[i]
                        for j in range(5):
                            total += coupling[i, j] * p[j]
                        drift = x[i] + DT**2 / 4 * total
                        travel = drift - last[i]
                        loading = max(travel * z[i], 0.0) * per_square
                        moved = z[i] + (travel - loading * z[i]) / (1 + loading)
                        updated = drift - min(max(moved, -yield_drift), yield_drift)
                        change, p[i], a[i] = max(change, abs(updated - p[i])), updated, total
                for i in range(5):
                    x[i] += DT**2 / 4 * a[i]
                    v[i] += DT / 2 * a[i]
                    increment[i] = p[i] - (last[i] - z[i])
                    last[i], z[i] = x[i], x[i] - p[i]
                    peak = max(peak, abs(x[i]))
            peaks[sample] = peak
        return peaks

    return peaks_of
