"""A linear system's variances under a `Spectrum`, as it is meant and as it is simulated."""

import dataclasses
import math

import numpy as np

from relkit._types import Floats
from relkit.dynamics.excitations import Forcing
from relkit.dynamics.setting import Setting
from relkit.dynamics.stages import Stage

# The variance is found at so many times, from transforms so many times as long as the record.
_TIMES, _PADDING = 48, 4


def binned(forcing: Forcing) -> tuple[Floats, int, Floats]:
    """The spectrum's frequencies as angles, a transform's length, and the shape in its bins."""
    from scipy import fft, integrate

    assert forcing.spectrum is not None
    omega, shape, steps, dt = (
        forcing.spectrum.omega,
        forcing.spectrum.shape,
        forcing.shape[0],
        forcing.dt,
    )
    # The scheme meets the frequency omega at this angle a step, and the noise is flat in angles.
    angles, size = 2 * np.arctan(omega * dt / 2), fft.next_fast_len(_PADDING * steps, real=True)
    edges = ((np.arange(size // 2 + 2) - 0.5) * 2 * math.pi / size).clip(0, math.pi)
    below = integrate.cumulative_trapezoid(np.r_[0, shape], np.r_[0, angles], initial=0)
    power = np.diff(np.interp(edges, np.r_[0, angles], below)) / math.pi
    return angles, size, power


def unfiltered(setting: Setting) -> Setting:
    return dataclasses.replace(
        setting, forcing=dataclasses.replace(setting.forcing, filters=[])
    ).changed()


def variances_under(setting: Setting, stage: Stage) -> tuple[Floats, Floats]:
    """By time and checked output, for Newmark's default method. `stage` has only those outputs.

    What is meant is the envelope times a stationary load of the exact shape. But the jolt with
    which that would meet a system at rest counts only up to the stationary variance.
    """
    from scipy import fft, integrate

    forcing, spectrum = setting.forcing, setting.forcing.spectrum
    assert spectrum is not None
    omega, shape, steps = spectrum.omega, spectrum.shape, forcing.shape[0]
    pulses = unfiltered(setting).linear.later[:, setting.checked]
    angles, size, power = binned(forcing)

    simulated = setting.linear.variances[:, setting.checked]
    times = np.unique(
        np.r_[np.linspace(0, steps - 1, _TIMES).astype(np.intp), simulated.argmax(axis=0)[:_TIMES]]
    )
    meant = np.zeros((len(times), len(setting.checked)))
    for i, time in enumerate(times.tolist()):
        slopes = pulses[: time + 1] * forcing.gain[time::-1, None]
        meant[i] = power @ np.square(np.abs(fft.rfft(slopes, size, axis=0))).sum(axis=2)
    gains = _power_gains(stage, omega) @ np.square(forcing.gain).max(axis=0)
    steady = integrate.trapezoid(shape[:, None] * gains, angles, axis=0) / math.pi
    meant = np.minimum(meant, np.maximum(steady, simulated[times]))
    # Both at the same times, so that what lies between them biases neither.
    everywhere = [
        np.transpose([np.interp(np.arange(steps), times, own) for own in each.T])
        for each in (meant, simulated[times])
    ]
    return everywhere[0], everywhere[1]


def _power_gains(stage: Stage, omega: Floats) -> Floats:
    """By frequency, output and load. Back substitution in Schur's form serves all at once."""
    from scipy.linalg import schur

    triangle, basis = schur(stage.a, output="complex")
    x = np.tile((basis.conj().T @ stage.b)[:, None], (1, len(omega), 1))
    for i in range(stage.size - 1, -1, -1):
        x[i] += np.tensordot(triangle[i, i + 1 :], x[i + 1 :], 1)
        x[i] /= 1j * omega[:, None] - triangle[i, i]
    return np.abs(np.tensordot(stage.c @ basis, x, 1).transpose(1, 0, 2) + stage.d) ** 2
