"""Gaussian excitations: white noise, shaped in time by an envelope and in frequency by a filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._resources import require_memory
from relkit._sealing import Sealed
from relkit._types import Floats
from relkit.dynamics.stages import Stage


@dataclass(frozen=True)
class RiseHoldDecay:
    """An earthquake envelope, with all times in seconds (Oswald 2008, 4.17).

    It grows as ``(t / rise)**2``, stays at 1 for the time `hold`, and then falls as
    ``exp(-(elapsed / decay)**2 / 2)``.
    """

    rise: float = 4.0
    hold: float = 20.0
    decay: float = 1.0

    def __post_init__(self) -> None:
        _checks.positive("rise", self.rise)
        _checks.non_negative("hold", self.hold)
        _checks.positive("decay", self.decay)

    def __call__(self, t: ArrayLike) -> Floats:
        times = _checks.array("t", t)
        late = np.maximum(times - self.rise - self.hold, 0) / self.decay
        return np.minimum(times / self.rise, 1) ** 2 * np.exp(-(late**2) / 2)


def _resonator(omega: float, damping_ratio: float, n_loads: int, high_pass: bool) -> Stage:
    """An oscillator for each load. It puts out its restoring force, or else its acceleration."""
    identity = np.eye(n_loads)
    stiffness, damping = omega**2 * identity, 2 * damping_ratio * omega * identity
    restoring = np.hstack([stiffness, damping])
    if high_pass:
        return Stage.of_motion(stiffness, damping, identity, -restoring, identity)
    return Stage.of_motion(stiffness, damping, identity, restoring)


@dataclass(frozen=True)
class KanaiTajimi:
    """A soil layer with the dominant frequency `omega`, in rad/s, and its `damping_ratio`."""

    omega: float = 15.7
    damping_ratio: float = 0.6

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            _checks.positive(name, value, _checks.LARGEST_SCALE)

    def _stages(self, n_loads: int) -> list[Stage]:
        return [_resonator(self.omega, self.damping_ratio, n_loads, high_pass=False)]


@dataclass(frozen=True)
class CloughPenzien(KanaiTajimi):
    """A `KanaiTajimi` filter, then one that removes frequencies below `cutoff_omega` (rad/s).

    The defaults are those of Oswald (2008), 4.16.
    """

    cutoff_omega: float = 1.57
    cutoff_damping_ratio: float = 0.8

    def _stages(self, n_loads: int) -> list[Stage]:
        cutoff = _resonator(self.cutoff_omega, self.cutoff_damping_ratio, n_loads, high_pass=True)
        return [*super()._stages(n_loads), cutoff]


class WhiteNoise(Sealed):
    """Gaussian white noise: ``envelope(t) * sqrt(2 pi intensity / dt) * z`` at each time step.

    Parameters
    ----------
    intensity : float or array_like
        The two-sided spectral density per rad/s. A list gives several independent loads.
    dt, duration : float
        The times are ``0, dt, 2 dt, ...`` up to `duration`.
    envelope : callable or array_like, optional
        A function of time, such as `RiseHoldDecay`, or its values: one for each time, or an array
        ``(steps, loads)``.
    filter : KanaiTajimi or CloughPenzien, optional
        Applied to each load, after the envelope.

    Attributes
    ----------
    times : ndarray of shape (steps,)
    """

    def __init__(
        self,
        intensity: ArrayLike,
        dt: float,
        duration: float,
        envelope: Callable[[Any], Any] | ArrayLike | None = None,
        filter: KanaiTajimi | None = None,
    ) -> None:
        self.intensity = np.array(_checks.array("intensity", intensity), ndmin=1)
        if self.intensity.ndim != 1 or self.intensity.size == 0 or np.any(self.intensity <= 0):
            raise ValueError("intensity must be a positive number, or a list of them")
        self.dt, self.duration = _checks.positive("dt", dt), _checks.positive("duration", duration)
        if self.duration < self.dt:
            raise ValueError(f"duration={duration:g} is shorter than one step of dt={dt:g}")
        if not (filter is None or isinstance(filter, KanaiTajimi)):
            raise TypeError(f"filter must be a KanaiTajimi or CloughPenzien, not {filter!r}")
        self.filter = filter
        steps = self.duration / self.dt
        require_memory(16 * steps * len(self.intensity), f"duration / dt = {steps:.3g} steps")
        self.times: Floats = np.arange(math.floor(steps * (1 + 1e-12)) + 1.0) * self.dt
        self._gain = self._shape(envelope) * np.sqrt(2 * math.pi * self.intensity / self.dt)

    def _shape(self, envelope: Callable[[Any], Any] | ArrayLike | None) -> Floats:
        steps, loads = len(self.times), len(self.intensity)
        if envelope is None:
            return np.ones((steps, 1))
        if isinstance(envelope, KanaiTajimi):
            raise TypeError(f"envelope is a {type(envelope).__name__}: pass that as filter=")
        if callable(envelope):
            # One time at a call, so that the function may use `if`.
            envelope = [envelope(t) for t in self.times.tolist()]
        values = _checks.array("envelope", envelope)
        if values.shape not in ((steps,), (steps, 1), (steps, loads)):
            raise ValueError(
                f"envelope needs a value for each of the {steps} times, not shape {values.shape}"
            )
        if not values.any():
            raise ValueError("envelope is zero at all times")
        return values.reshape(steps, -1)


def gain_of(load: WhiteNoise) -> Floats:
    """What multiplies each standard normal variate, as ``(steps, loads)``."""
    return load._gain  # noqa: SLF001


def filters_of(load: WhiteNoise) -> list[Stage]:
    return [] if load.filter is None else load.filter._stages(len(load.intensity))  # noqa: SLF001
