"""Gaussian excitations: white noise, shaped in time by an envelope and in frequency by a filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._resources import require_memory
from relkit._sealing import Sealed
from relkit._types import Floats
from relkit.dynamics import batches
from relkit.dynamics.batches import Number, as_matrix
from relkit.dynamics.envelopes import Envelope, envelope_at, shaped
from relkit.dynamics.spectrum import FittedSpectrum, Spectrum, fitted
from relkit.dynamics.stages import Stage


def _moderate(name: str, value: Any) -> float:
    return _checks.positive(name, value, _checks.LARGEST_SCALE)


def _resonator(omega: Number, damping_ratio: Number, n_loads: int, high_pass: bool) -> Stage:
    """An oscillator for each load. It puts out its restoring force, or else its acceleration."""
    identity = np.eye(n_loads)
    stiffness, damping = (as_matrix(c) * identity for c in (omega**2, 2 * damping_ratio * omega))
    restoring = batches.block([[stiffness, damping]])
    if high_pass:
        return Stage.of_motion(stiffness, damping, identity, -restoring, identity)
    return Stage.of_motion(stiffness, damping, identity, restoring)


@dataclass(frozen=True)
class KanaiTajimi:
    """A soil layer with the dominant frequency `omega`, in rad/s, and its `damping_ratio`."""

    omega: float = 15.7
    damping_ratio: float = 0.6

    def __post_init__(self) -> None:
        for name in list(vars(self)):
            batches.check_field(self, name, _moderate)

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


@dataclass(frozen=True, eq=False)
class Forcing:
    """A load, as the machinery sees it: the noise times `gain` and `scale`, through the `filters`.

    A random `intensity` goes into `scale`, so that the samples can still share their gain.
    """

    dt: float
    intensity: Floats  # (..., loads)
    gain: Floats  # (..., steps, loads)
    scale: Floats | None  # (samples, loads)
    filters: list[Stage]
    spectrum: FittedSpectrum | None
    envelope: Envelope | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.gain.shape[-2], self.gain.shape[-1]

    @property
    def times(self) -> Floats:
        return np.arange(float(self.shape[0])) * self.dt

    def refined(self, finer: int) -> "Forcing":
        """With so many steps for each. An envelope's square is linear between its values."""
        if finer == 1:
            return self
        if self.envelope is not None and (values := self.envelope.refined(finer)) is not None:
            gain = values * np.sqrt(_density(self.intensity) * finer / self.dt)
            return replace(self, dt=self.dt / finer, gain=gain, envelope=self.envelope.after(finer))
        places = np.arange((self.shape[0] - 1) * finer + 1) / finer
        before, share = places.astype(np.intp), (places % 1)[:, None]
        after = np.minimum(before + 1, self.shape[0] - 1)
        power = (1 - share) * self.gain[..., before, :] ** 2 + share * self.gain[..., after, :] ** 2
        nearest = self.gain[..., np.rint(places).astype(np.intp), :]
        return replace(
            self,
            dt=self.dt / finer,
            gain=np.copysign(np.sqrt(power * finer), nearest),
            envelope=None,
        )


def _density(intensity: Floats) -> Floats:
    """What the samples share of it, per unit of time."""
    return 2 * math.pi * (intensity if intensity.ndim == 1 else np.ones(intensity.shape[-1]))


def _common(name: str, value: Any) -> float:
    if np.ptp(number := batches.number(name, value, _checks.positive)) > 0:
        raise ValueError(
            f"{name} must be the same for all samples. For a random duration, let the envelope "
            "depend on the inputs."
        )
    return float(np.max(number))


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
    filter : KanaiTajimi, CloughPenzien or Spectrum, optional
        Applied to each load, after the envelope. It starts at rest.

    Attributes
    ----------
    times : ndarray of shape (steps,)
    """

    _envelope: Envelope | None = None

    def __init__(
        self,
        intensity: ArrayLike,
        dt: float,
        duration: float,
        envelope: Callable[[Any], Any] | ArrayLike | None = None,
        filter: KanaiTajimi | Spectrum | None = None,
    ) -> None:
        given, shape = batches.read("intensity", intensity)
        self.intensity = np.array(given if shape else given[..., None])
        if len(shape) > 1 or given.size == 0 or np.any(given <= 0):
            raise ValueError("intensity must be a positive number, or a list of them")
        self.dt, self.duration = _common("dt", dt), _common("duration", duration)
        if self.duration < self.dt:
            raise ValueError(
                f"duration={self.duration:g} is shorter than one step of dt={self.dt:g}"
            )
        if not (filter is None or isinstance(filter, KanaiTajimi | Spectrum)):
            raise TypeError(
                f"filter must be a KanaiTajimi, CloughPenzien or Spectrum, not {filter!r}"
            )
        self.filter = filter
        steps, loads = self.duration / self.dt, self.intensity.shape[-1]
        require_memory(16 * steps * loads, f"duration / dt = {steps:.3g} steps")
        self.times: Floats = np.arange(math.floor(steps * (1 + 1e-12)) + 1.0) * self.dt
        if isinstance(envelope, KanaiTajimi | Spectrum):
            raise TypeError(f"envelope is a {type(envelope).__name__}: pass that as filter=")
        listed = envelope
        if callable(envelope):
            listed = envelope_at(envelope, self.times, batches.current() is not None)
        values = (
            np.ones((len(self.times), 1))
            if listed is None
            else shaped(listed, len(self.times), loads)
        )
        self._gain = values * np.sqrt(_density(self.intensity) / self.dt)
        if callable(envelope):
            self._envelope = Envelope(envelope, self.times, values, batches.current())
        if isinstance(filter, Spectrum):
            self._spectrum = fitted(filter, self.dt, self.duration)


def forcing_of(load: WhiteNoise) -> Forcing:
    intensity, loads = load.intensity, load.intensity.shape[-1]
    spectrum, filters = None, []
    if isinstance(load.filter, Spectrum):
        spectrum = load._spectrum  # noqa: SLF001
        filters = spectrum.stages(loads)
    elif load.filter is not None:
        filters = load.filter._stages(loads)  # noqa: SLF001
    scale = np.sqrt(intensity) if intensity.ndim > 1 else None
    gain, envelope = load._gain, load._envelope  # noqa: SLF001
    return Forcing(load.dt, intensity, gain, scale, filters, spectrum, envelope)
