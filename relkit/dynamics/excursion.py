"""The first-excursion problem: does a response ever pass its limit?"""

import math

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.dynamics.definition import Excursion
from relkit.dynamics.excitations import WhiteNoise, filters_of, gain_of
from relkit.dynamics.gate import ExcursionGate
from relkit.dynamics.integrators import Integrator, as_integrator, discretize
from relkit.dynamics.recursion import Recursion
from relkit.dynamics.systems import System, frequency_to_resolve, histories, recursion_of
from relkit.errors import warn
from relkit.inputs.joint import StandardNormal, inputs_of
from relkit.inputs.noise import NoiseSpace
from relkit.problems.problem import Problem
from relkit.running.gate import Services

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

    _definition: Excursion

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
        gain = gain_of(load)
        recursion = recursion_of(system, gain.shape[1], load.dt, filters_of(load), integrator)

        n_outputs = len(recursion.outputs)
        limits = _checks.one_or_each("limit", limit, n_outputs, "output", infinite=True)
        if np.asarray(two_sided).dtype != bool:
            raise TypeError(f"two_sided must be True, False or a list of them, not {two_sided!r}")
        sides = _checks.one_or_each("two_sided", np.asarray(two_sided, float), n_outputs, "output")
        if not np.isfinite(limits).any():
            raise ValueError("limit must be finite for at least one output")
        if np.any((np.abs(limits) < 1e-300) | (sides > 0) & (limits < 0)):
            raise ValueError(
                "limit must be positive, or negative for an output with two_sided=False"
            )
        exceeds = float(limits[0]) if np.ndim(limit) == 0 and limits[0] > 0 else 1.0
        space = NoiseSpace(load.intensity, gain != 0)
        self._inputs = inputs_of(space, StandardNormal)
        self._definition = Excursion(space, self._peak, exceeds, recursion, gain, limits, sides > 0)
        _check_time_step(system, load)

    def __repr__(self) -> str:
        return (
            f"<FirstExcursion of {type(self.system).__name__}: {len(self._definition.limits)} "
            f"outputs, {len(self.load.times)} time steps>"
        )

    def response(self, x: ArrayLike) -> Floats:
        """The outputs ``(n, steps, outputs)`` for noise ``(n, d)``, such as failure samples.

        One sample ``(d,)`` gives ``(steps, outputs)``.
        """
        return self._histories(self._definition.recursion, x)

    def excitation(self, x: ArrayLike) -> Floats:
        """The loads ``(n, steps, loads)`` for noise ``(n, d)``, after envelope and filter."""
        recursion = Recursion(len(self.load.intensity), self.load.dt)
        recursion.add_linear(discretize(self.integrator, filters_of(self.load), self.load.dt))
        return self._histories(recursion, x)

    def unit_responses(self) -> Floats:
        """A linear system's response ``(steps, outputs, loads)`` to a unit impulse, by time lag.

        It is that of the discrete scheme, the load's filter included: the outputs are the
        convolution of it with the modulated noise, times `dt`.
        """
        return self._definition.linear.later / self.load.dt

    def response_std(self) -> Floats:
        """A linear system's exact standard deviations ``(steps, outputs)``, without sampling."""
        return np.sqrt(self._definition.linear.variances)

    @property
    def exceeds(self) -> float:
        return self._definition.criterion.threshold

    def _peak(self, x: ArrayLike) -> Floats:
        space, gate = self._definition.space, ExcursionGate(self._definition, Services())
        return gate.values(gate.scores(space.checked("x", x).reshape(-1, space.dim)))

    def _histories(self, recursion: Recursion, x: ArrayLike) -> Floats:
        points = self._definition.space.checked("x", x)
        u = points.reshape(-1, self.inputs.dim)
        record = histories(recursion, self._definition.gain, u, recursion.outputs)
        return record.reshape(*points.shape[:-1], *record.shape[1:])


def excursion_of(problem: FirstExcursion) -> Excursion:
    return _checks.instance("problem", problem, FirstExcursion)._definition  # noqa: SLF001


def _check_time_step(system: System, load: WhiteNoise) -> None:
    """A coarse step loses both the resonance and the peaks between steps, and so lowers pf."""
    soil = math.inf if load.filter is None else load.filter.omega / (2 * math.pi)
    frequency = frequency_to_resolve(system, soil)
    if frequency * load.dt > 1 / _FEWEST_STEPS_A_PERIOD:
        warn(
            f"dt={load.dt:g} gives the response only {1 / (frequency * load.dt):.2g} steps a "
            f"period, which can make pf far too small. Use dt={1 / (50 * frequency):.1g} or less."
        )
