"""The first-excursion problem: does a response ever pass its limit?"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.dynamics.excitations import NoiseInputs, WhiteNoise
from relkit.dynamics.gate import ExcursionGate
from relkit.dynamics.integrators import Integrator, as_integrator
from relkit.dynamics.paths import Engine, Watch, engine_for
from relkit.dynamics.recursion import Recursion
from relkit.dynamics.systems import System, histories
from relkit.errors import warn
from relkit.problems.gate import Services
from relkit.problems.problem import Problem

_FEWEST_STEPS_A_PERIOD = 8


class FirstExcursion(Problem):
    """A dynamic system fails when any of its outputs reaches its limit, at any time step.

    It is a `Problem` whose inputs are the load's standard normal variates, time step by time step,
    and whose model is the peak response. With one positive `limit` that is in the response's own
    units; otherwise it is the peak of ``output / limit``, which fails at 1.

    Parameters
    ----------
    system : Oscillator, ShearBuilding, LinearStructure, StateSpace or CausalSystem
    load : WhiteNoise
    limit : float or array_like
        One limit, or one for each output. An infinite limit leaves an output unchecked.
    two_sided : bool or array_like of bool
        Whether failure is ``abs(output) >= limit``. If not, it is ``output >= limit``, or
        ``output <= limit`` for a negative limit.
    integrator : Newmark, CentralDifference or Exact, optional
        For the system and the load's filter. The default is Newmark's average acceleration.

    Examples
    --------
    >>> from relkit import dynamics as dyn
    >>> load = dyn.WhiteNoise(intensity=1.0, dt=0.02, duration=30.0)
    >>> problem = rk.FirstExcursion(dyn.Oscillator(6.283, damping_ratio=0.05), load, limit=1.8)
    >>> round(float(problem.response_std().max()), 3)
    0.355
    """

    def __init__(
        self,
        system: System,
        load: WhiteNoise,
        limit: ArrayLike,
        *,
        two_sided: bool | ArrayLike = True,
        integrator: Integrator | None = None,
    ) -> None:
        if not isinstance(system, System):
            raise TypeError(f"system must be such as dyn.Oscillator, not {type(system).__name__}")
        if not isinstance(load, WhiteNoise):
            raise TypeError(f"load must be a dyn.WhiteNoise, not {type(load).__name__}")
        self.system, self.load, self.integrator = system, load, as_integrator(integrator)
        self._gain = load._gain
        self._recursion = system._recursion(
            self._gain.shape[1], load.dt, load._filters(), integrator
        )

        n_outputs = len(self._recursion.outputs)
        self._limits = _checks.one_or_each("limit", limit, n_outputs, "output", infinite=True)
        if np.asarray(two_sided).dtype != bool:
            raise TypeError(f"two_sided must be True, False or a list of them, not {two_sided!r}")
        sides = np.asarray(two_sided, dtype=float)
        self._two_sided = _checks.one_or_each("two_sided", sides, n_outputs, "output") > 0
        self._checked = np.flatnonzero(np.isfinite(self._limits))
        if len(self._checked) == 0:
            raise ValueError("limit must be finite for at least one output")
        if np.any((np.abs(self._limits) < 1e-300) | self._two_sided & (self._limits < 0)):
            raise ValueError(
                "limit must be positive, or negative for an output with two_sided=False"
            )
        exceeds = self._limits[0] if np.ndim(limit) == 0 and self._limits[0] > 0 else 1.0
        self._weights = exceeds / self._limits
        super().__init__(NoiseInputs(load.intensity, self._gain != 0), self._peak, exceeds=exceeds)
        _check_time_step(system, load)

    def __repr__(self) -> str:
        return (
            f"<FirstExcursion of {type(self.system).__name__}: {len(self._limits)} outputs, "
            f"{len(self._gain)} time steps>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine"}

    def response(self, x: ArrayLike) -> Floats:
        """The outputs ``(n, steps, outputs)`` for noise ``(n, d)``, such as failure samples.

        One sample ``(d,)`` gives ``(steps, outputs)``.
        """
        return self._histories(self._recursion, x)

    def excitation(self, x: ArrayLike) -> Floats:
        """The loads ``(n, steps, loads)`` for noise ``(n, d)``, after envelope and filter."""
        recursion = Recursion(self._gain.shape[1], self.load.dt)
        recursion.add_linear(self.integrator._discretize(self.load._filters(), self.load.dt))
        return self._histories(recursion, x)

    def unit_responses(self) -> Floats:
        """A linear system's response ``(steps, outputs, loads)`` to a unit impulse, by time lag.

        It is that of the discrete scheme, the load's filter included: the outputs are the
        convolution of it with the modulated noise, times `dt`.
        """
        return self._pulse_responses[1] / self.load.dt

    def response_std(self) -> Floats:
        """A linear system's exact standard deviations ``(steps, outputs)``, without sampling."""
        return np.sqrt(self._variances)

    @property
    def exceeds(self) -> float:
        return -self._limit

    @property
    def _linear(self) -> bool:
        return self._recursion.devices is None and self._recursion.user is None

    @functools.cached_property
    def _pulse_responses(self) -> tuple[Floats, Floats]:
        """By lag, to a load of 1 at time 0 and at any later time.

        The two differ because the system is at rest at time 0, whatever the load then.
        """
        if not self._linear:
            raise ValueError(
                "This needs a linear system. For one with hysteretic devices or a step function, "
                "use subset_simulation (with any move, rk.Hybrid() and rk.Splitting() included) "
                "or monte_carlo."
            )
        steps, loads = self._gain.shape
        pulses, gain = np.eye(2 * loads, (steps + 1) * loads), np.ones((steps + 1, loads))
        record = histories(self._recursion, gain, pulses, self._recursion.outputs).transpose(
            1, 2, 0
        )
        if not np.abs(record).max() < 1e150:
            raise ValueError("the system is unstable: its response overflows")
        return record[:-1, :, :loads], record[1:, :, loads:]

    @functools.cached_property
    def _variances(self) -> Floats:
        first, later = self._pulse_responses
        power, steps = self._gain**2, len(self._gain)
        variances = first**2 @ power[0]
        for output, load in np.ndindex(later.shape[1:]):
            variances[1:, output] += _convolve(
                later[:, output, load] ** 2, power[1:, load], steps - 1
            )
        return variances

    @property
    def _betas(self) -> Floats:
        """By time and checked output. Beyond 1000, an event has no weight left in any float."""
        limits = np.abs(self._limits[self._checked])
        return limits / np.maximum(self.response_std()[:, self._checked], limits / 1000)

    @property
    def _union_bound(self) -> float:
        return float(special.ndtr(-self._betas).sum(axis=0) @ (1 + self._two_sided[self._checked]))

    @functools.cached_property
    def _engine(self) -> Engine:
        which = self._checked
        watch = Watch(self._recursion.outputs[which], self._weights[which], self._two_sided[which])
        return engine_for(self._recursion, self._gain, watch)

    def _identity(self) -> Any:
        recursion, rows = self._recursion, self._recursion.rows
        # In single precision, because LAPACK's last bits may depend on its threads.
        factors = np.array([c for row in rows for c in row.coefficients + row.at_start], np.float32)
        wiring = np.array([j for row in rows for j in (row.target, *row.sources)])
        devices = recursion.devices and (recursion.devices.onset, recursion.devices.span)
        system = factors, wiring, recursion.outputs, recursion.initial, recursion.dt, devices
        return system, self._gain, self._limits, self._two_sided

    def _code(self) -> Any:
        return self._recursion.user and self._recursion.user.step

    def _open(self, services: Services) -> ExcursionGate:
        if services.executor is not None:
            raise ValueError("executor does not apply to a FirstExcursion, which runs on threads")
        return ExcursionGate(self.inputs, self._recursion, self._engine, len(self._gain), services)

    def _peak(self, x: ArrayLike) -> Floats:
        u = np.ascontiguousarray(self.inputs._points("x", x).reshape(-1, self.inputs.dim))
        return -self._open(Services()).evaluate(u, np.arange(len(u)))

    def _demands(self, responses: Floats) -> Floats:
        """Outputs on the scale of the model: one fails where this reaches `exceeds`."""
        scaled = responses[..., self._checked] * self._weights[self._checked]
        return np.abs(scaled, out=scaled, where=self._two_sided[self._checked])

    def _histories(self, recursion: Recursion, x: ArrayLike) -> Floats:
        points = self.inputs._points("x", x)
        u = points.reshape(-1, self.inputs.dim)
        record = histories(recursion, self._gain, u, recursion.outputs)
        return record.reshape(*points.shape[:-1], *record.shape[1:])


def _check_time_step(system: System, load: WhiteNoise) -> None:
    """A coarse step loses both the resonance and the peaks between steps, and so lowers pf."""
    soil = math.inf if load.filter is None else load.filter.omega / (2 * math.pi)
    frequency = system._frequency_to_resolve(soil)
    if frequency * load.dt > 1 / _FEWEST_STEPS_A_PERIOD:
        warn(
            f"dt={load.dt:g} gives the response only {1 / (frequency * load.dt):.2g} steps a "
            f"period, which can make pf far too small. Use dt={1 / (50 * frequency):.1g} or less."
        )


def _convolve(a: Floats, b: Floats, length: int) -> Floats:
    """The start of the convolution of two non-negative sequences."""
    size = 1 << (2 * length).bit_length()
    result = np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size))[:length]
    rounding = 1e-14 * a.sum() * b.max()
    if rounding > 1e-8 * result.max() > 0:
        # A response that grows without bound would drown in the transform's rounding errors.
        return np.convolve(a, b)[:length]
    return np.where(result > rounding, result, 0.0)
