"""The first-excursion problem: does a response ever pass its limit?"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.dynamics.definition import Excursion, UncertainExcursion
from relkit.dynamics.excitations import WhiteNoise
from relkit.dynamics.gate import ExcursionGate
from relkit.dynamics.integrators import Integrator, as_integrator
from relkit.dynamics.setting import Setting, setting_of
from relkit.dynamics.systems import System
from relkit.dynamics.uncertain import Functions, Recipe, single
from relkit.errors import warn
from relkit.inputs.families import Normal
from relkit.inputs.joint import Inputs, StandardNormal, inputs_of, space_of
from relkit.inputs.labels import shown
from relkit.inputs.noise import NOISE, NoiseSpace
from relkit.inputs.space import Space
from relkit.inputs.structured import StructuredSpace
from relkit.problems.problem import Problem
from relkit.running.gate import Services

Limit = ArrayLike | Mapping[str, ArrayLike]


class FirstExcursion(Problem):
    """A dynamic system fails when any of its outputs reaches its limit, at any time step.

    It is a `Problem` whose inputs are the load's standard normal variates, time step by time step,
    and whose model is the peak response. With one fixed positive `limit` that is in the response's
    own units; otherwise it is the peak of ``output / limit``, which fails at 1.

    Parameters
    ----------
    system : Oscillator, ShearBuilding, LinearStructure, StateSpace or CausalSystem
    load : WhiteNoise
    limit : float, array_like or dict
        One limit, or one for each output. An infinite limit leaves an output unchecked. For a
        `ShearBuilding`, a dict gives them by the kinds of its outputs.
    inputs : Inputs or dict, optional
        Named inputs, which come before the noise. Then `system`, `load` and `limit` may each be a
        function of those that it declares. It gets arrays ``(n,)``, and may pass such an array
        wherever a number would do.
    two_sided : bool or array_like of bool
        Whether failure is ``abs(output) >= limit``. If not, it is ``output >= limit``, or
        ``output <= limit`` for a negative limit.
    integrator : Newmark, CentralDifference or Exact, optional
        For the system and the load's filter. The default is Newmark's average acceleration.
    discrete : bool
        True if the problem is meant at its time steps and with its modes only. Otherwise each
        result states its `bias` against continuous time, and is flagged if that is large.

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
        system: System | Callable[..., System],
        load: WhiteNoise | Callable[..., WhiteNoise],
        limit: Limit | Callable[..., Limit],
        *,
        inputs: Inputs | Mapping[str, Any] | None = None,
        two_sided: bool | ArrayLike = True,
        integrator: Integrator | None = None,
        discrete: bool = False,
    ) -> None:
        self.system, self.load, self.integrator = system, load, as_integrator(integrator)
        given, discrete = (
            {"system": system, "load": load, "limit": limit},
            _checks.flag("discrete", discrete),
        )
        if inputs is None:
            for name in (name for name, value in given.items() if callable(value)):
                raise TypeError(
                    f"{name} is a function, so give the inputs that it takes as inputs="
                )
            setting = setting_of(system, load, limit, two_sided, self.integrator, True)
        else:
            space, constant = _named(inputs)
            places = {name: at for name, at in space.places.items() if name != NOISE}
            functions = Functions(given, two_sided, self.integrator, places)
            _warn_of_unused(space, functions)
            if not constant:
                self._definition = UncertainExcursion(
                    Recipe(functions, space), self._peak, discrete
                )
                self._inputs = inputs_of(self._definition.space, _WithNoise)
                return
            setting = single(functions, space.medians())
        noise = NoiseSpace(setting.forcing.intensity, setting.forcing.gain != 0)
        self._inputs = inputs_of(noise, StandardNormal)
        self._definition = Excursion(noise, self._peak, setting, discrete)

    def __repr__(self) -> str:
        setting = self._definition.setting
        return (
            f"<FirstExcursion of {type(setting.system).__name__}: {len(setting.two_sided)} "
            f"outputs, {len(self.times)} time steps>"
        )

    @property
    def times(self) -> Floats:
        """Those of the load."""
        return self._definition.setting.forcing.times

    def response(self, x: ArrayLike) -> Floats:
        """The outputs ``(n, steps, outputs)`` for points ``(n, d)``, such as failure samples.

        One sample ``(d,)`` gives ``(steps, outputs)``.
        """
        return self._histories(Setting.responses, x, len(self._definition.setting.two_sided))

    def excitation(self, x: ArrayLike) -> Floats:
        """The loads ``(n, steps, loads)`` for points ``(n, d)``, after envelope and filter."""
        return self._histories(Setting.loads, x, self._definition.setting.forcing.shape[1])

    def unit_responses(self) -> Floats:
        """A linear system's response ``(steps, outputs, loads)`` to a unit impulse, by time lag.

        It is that of the discrete scheme, the load's filter included: the outputs are the
        convolution of it with the modulated noise, times `dt`.
        """
        return self._definition.linear.later / self._definition.setting.forcing.dt

    def response_std(self) -> Floats:
        """A linear system's exact standard deviations ``(steps, outputs)``, without sampling."""
        return np.sqrt(self._definition.linear.variances)

    @property
    def exceeds(self) -> float:
        return self._definition.criterion.threshold

    def _peak(self, x: ArrayLike) -> Floats:
        space = self._definition.space
        points = space.checked("x", x).reshape(-1, space.width)
        if self._definition.n_parameters:
            return self._histories(_largest_demand, points, 1)[:, 0, 0]
        gate = ExcursionGate(self._definition, Services())
        return gate.values(gate.scores(points))

    def _histories(
        self, of: Callable[[Setting, Floats], Floats], x: ArrayLike, width: int
    ) -> Floats:
        points = self._definition.space.checked("x", x)
        parts = [
            of(*part) for part in self._definition.batches(points.reshape(-1, points.shape[-1]))
        ]
        record = (
            parts[0]
            if len(parts) == 1
            else np.concatenate(parts or [np.empty((0, len(self.times), width))])
        )
        return record.reshape(*points.shape[:-1], *record.shape[1:])


def _largest_demand(setting: Setting, noise: Floats) -> Floats:
    return setting.demands(setting.responses(noise)).max(axis=(1, 2), keepdims=True)


class _WithNoise(Inputs):
    def __repr__(self) -> str:
        return f"<Inputs: {', '.join(self._space.places)}>"


def excursion_of(problem: FirstExcursion) -> Excursion:
    return _checks.instance("problem", problem, FirstExcursion)._definition  # noqa: SLF001


def _named(inputs: Inputs | Mapping[str, Any]) -> tuple[Space, bool]:
    """Their space, and whether all are constants. Then it has a variate that nothing takes."""
    names = space_of(inputs).places if isinstance(inputs, Inputs) else inputs
    if not isinstance(names, Mapping) or not all(isinstance(name, str) for name in names):
        raise TypeError("inputs must have names: give a dict, or Inputs made of one")
    if NOISE in names:
        raise ValueError(f"the name {NOISE!r} is that of the load's variates; rename the input")
    if isinstance(inputs, Inputs):
        return space_of(inputs), False
    padded = space_of(Inputs({**inputs, NOISE: Normal(0, 1)}))
    return (padded, True) if padded.dim == 1 else (space_of(Inputs(inputs)), False)


def _warn_of_unused(space: Space, functions: Functions) -> None:
    """A random input that nothing takes looks as if its scatter were allowed for."""
    used = {name for taken in functions.taken.values() for name in taken} | {NOISE}
    if isinstance(space, StructuredSpace):
        used |= {name for condition in space.conditions for name in condition.parents}
    if unused := [name for name in space.places if name not in used]:
        warn(f"The inputs {shown(unused)} are arguments of neither system, load nor limit.")
