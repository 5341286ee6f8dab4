"""A load of any spectral density, as white noise through a fitted filter."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from relkit import _checks
from relkit._types import Floats
from relkit.dynamics import batches, spectral_fit
from relkit.dynamics.stages import Stage

# The fit holds from so many radians in the whole duration to so many in one time step. That is
# beyond what a step resolves, so that the bias of the step can be told.
_LOWEST, _HIGHEST = 0.3, 4 * math.pi
# What the filter lacks below that band is known down to this share of its end.
_SLOWEST = 1e-5


@dataclass(frozen=True)
class Spectrum:
    """Gives a `WhiteNoise` the two-sided spectral density ``intensity * shape(omega)``.

    Parameters
    ----------
    shape : callable
        Of an array of positive frequencies, in rad/s. Halve a one-sided density; divide one per Hz
        by 2 pi as well.
    tolerance : float
        The largest relative error of the causal filter that is fitted to it. Where the shape falls
        steeply to zero, the error is relative to a thousandth of the values nearby.
    """

    shape: Callable[[Floats], Any]
    _: KW_ONLY
    tolerance: float = 0.02

    def __post_init__(self) -> None:
        if not callable(self.shape):
            raise TypeError(
                f"shape must be a function of omega, not {type(self.shape).__name__}. "
                "For a table, interpolate it."
            )
        _checks.fraction("tolerance", self.tolerance)


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    """`omega` and `shape` reach far below the band of the fit."""

    omega: Floats
    shape: Floats
    fit: spectral_fit.Fit

    def stages(self, n_loads: int) -> list[Stage]:
        one, stages = np.eye(n_loads), []
        for omega, zeta, b0, b1, b2 in self.fit.sections.tolist():
            k, c = omega**2, 2 * zeta * omega
            output = np.hstack([(b0 - b2 * k) * one, (b1 - b2 * c) * one])
            stages.append(Stage.of_motion(k * one, c * one, one, output, b2 * one))
        return stages


def fitted(spectrum: Spectrum, dt: float, duration: float) -> FittedSpectrum:
    omega = spectral_fit.grid(_LOWEST / duration, _HIGHEST / dt)
    batches.note(len(omega))
    shape = _values(spectrum.shape, omega)
    fit = _fit(omega.tobytes(), shape.tobytes(), spectrum.tolerance)
    if not fit.error <= spectrum.tolerance:
        raise ValueError(
            f"no causal filter was found for this Spectrum: the best is {fit.error:.1%} off at "
            f"omega={fit.worst:.4g}, beyond the tolerance of {spectrum.tolerance:.1%}. Smooth the "
            "shape there, let it fall off gradually, or raise the tolerance."
        )
    slow = np.geomspace(_SLOWEST * omega[0], omega[0], len(omega))
    beyond = np.zeros(len(slow))
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):  # a table need not reach there
        beyond = np.nan_to_num(np.broadcast_to(spectrum.shape(slow.copy()), slow.shape), posinf=0)
    return FittedSpectrum(np.r_[slow[:-1], omega], np.r_[beyond[:-1].clip(0), shape], fit)


def _values(function: Callable[[Floats], Any], omega: Floats) -> Floats:
    try:
        with np.errstate(all="ignore"):
            given = function(omega.copy())
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The shape of the Spectrum raised {error!r}. It gets an array of frequencies, and "
            "must not depend on random inputs: put their effect into the intensity."
        ) from error
    values, shape = batches.read("the shape of the Spectrum", given)
    if values.shape != shape:
        raise ValueError("the shape of a Spectrum cannot be random; only the intensity can")
    if shape not in ((), omega.shape):
        raise ValueError(f"shape must return a value for each frequency, not the shape {shape}")
    if values.min() < 0 or not values.any():
        raise ValueError(
            f"shape must be nowhere negative and somewhere positive, for omega from {omega[0]:.3g} "
            f"to {omega[-1]:.3g}, but its least value there is {values.min():g}"
        )
    return np.array(np.broadcast_to(values, omega.shape))


@functools.lru_cache(maxsize=8)
def _fit(omega: bytes, shape: bytes, tolerance: float) -> spectral_fit.Fit:
    """A load with a random intensity is built again for each batch."""
    return spectral_fit.fit(np.frombuffer(omega), np.frombuffer(shape), tolerance)
