"""A system, its load and its limits: one of each, or one for each sample of a batch."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relkit import _checks
from relkit._types import Floats, Indices
from relkit.dynamics import batches
from relkit.dynamics.excitations import Forcing, WhiteNoise, forcing_of
from relkit.dynamics.integrators import Integrator, discretize
from relkit.dynamics.linear import LinearResponse
from relkit.dynamics.paths import Recorder, Watch, engine_for
from relkit.dynamics.recursion import Recursion
from relkit.dynamics.stages import Stage
from relkit.dynamics.structures import StageSystem
from relkit.dynamics.systems import System, histories, kinds_of, recursion_of


@dataclass(frozen=True, eq=False)
class Setting:
    """`limits` ``(..., outputs)`` and `two_sided` have an entry for every output.

    The peak is that of ``exceeds * output / limit``, over the `checked` outputs.
    """

    system: System
    forcing: Forcing
    integrator: Integrator
    recursion: Recursion
    limits: Floats
    two_sided: NDArray[np.bool_]
    exceeds: float

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "engine"}

    @functools.cached_property
    def checked(self) -> Indices:
        return np.flatnonzero(batches.somewhere(np.isfinite(self.limits), 1))

    @property
    def weights(self) -> Floats:
        return self.exceeds / self.limits[..., self.checked]

    @functools.cached_property
    def watch(self) -> Watch:
        outputs, weights = self.recursion.outputs[self.checked], self.weights
        if weights.ndim > 1:
            outputs = self.recursion.combine((batches.diagonal(weights), outputs))
            weights = np.ones(len(outputs))
        return Watch(outputs, weights, self.two_sided[self.checked])

    @functools.cached_property
    def engine(self) -> Recorder:
        return engine_for(self.recursion, self.forcing.gain, self.watch)

    @functools.cached_property
    def linear(self) -> LinearResponse:
        """For a single linear system."""
        gain = self.forcing.gain
        return LinearResponse(self.recursion, gain, self.checked, self.limits, self.two_sided)

    def responses(self, noise: Floats) -> Floats:
        """``(sample, time, output)``"""
        return histories(self.recursion, self.forcing.gain, noise, self.recursion.outputs)

    def loads(self, noise: Floats) -> Floats:
        """``(sample, time, load)``"""
        forcing = self.forcing
        recursion = Recursion(forcing.shape[1], forcing.dt, forcing.scale)
        recursion.add_linear(discretize(self.integrator, forcing.filters, forcing.dt))
        return histories(recursion, forcing.gain, noise, recursion.outputs)

    def demands(self, responses: Floats) -> Floats:
        """The checked outputs on the scale of the model: one fails where this reaches `exceeds`."""
        weights = self.weights[: len(responses), None] if self.limits.ndim > 1 else self.weights
        scaled = responses[..., self.checked] * weights
        return np.abs(scaled, out=scaled, where=self.two_sided[self.checked])

    def changed(
        self, *, stage: Stage | None = None, integrator: Integrator | None = None, finer: int = 1
    ) -> "Setting":
        """With a linear system instead of its own, or with so many steps for each of its own."""
        system = self.system if stage is None else StageSystem(stage)
        forcing, integrator = self.forcing.refined(finer), integrator or self.integrator
        recursion = _recursion(system, forcing, integrator)
        return Setting(
            system, forcing, integrator, recursion, self.limits, self.two_sided, self.exceeds
        )


def _recursion(system: System, forcing: Forcing, integrator: Integrator) -> Recursion:
    loads = forcing.shape[1]
    return recursion_of(system, loads, forcing.dt, forcing.filters, integrator, forcing.scale)


def setting_of(
    system: Any, load: Any, limit: Any, two_sided: Any, integrator: Integrator, in_units: bool
) -> Setting:
    """From a user's arguments. If `in_units`, one positive limit is the threshold of the peak."""
    if not isinstance(system, System):
        raise TypeError(f"system must be such as dyn.Oscillator, not {type(system).__name__}")
    if not isinstance(load, WhiteNoise):
        raise TypeError(f"load must be a dyn.WhiteNoise, not {type(load).__name__}")
    recursion = _recursion(system, forcing := forcing_of(load), integrator)
    count = len(recursion.outputs)
    if isinstance(limit, Mapping):
        limits = _by_kind(limit, system)
    else:
        limits = batches.vector("limit", limit, count, "output", infinite=True)
    if np.asarray(two_sided).dtype != bool:
        raise TypeError(f"two_sided must be True, False or a list of them, not {two_sided!r}")
    sides = _checks.one_or_each("two_sided", np.asarray(two_sided, float), count, "output") > 0
    if not np.isfinite(limits).any():
        raise ValueError("limit must be finite for at least one output")
    if np.any((np.abs(limits) < 1e-300) | sides & (limits < 0)):
        raise ValueError("limit must be positive, or negative for an output with two_sided=False")
    in_units = in_units and not isinstance(limit, Mapping) and np.ndim(limit) == 0 and limits[0] > 0
    exceeds = float(limits[0]) if in_units else 1.0
    return Setting(system, forcing, integrator, recursion, limits, sides, exceeds)


def _by_kind(limit: Mapping[Any, Any], system: System) -> Floats:
    if not (kinds := list(dict.fromkeys(kinds_of(system)))):
        raise TypeError("limit may be a dict only for a ShearBuilding, by the names of its outputs")
    if set(limit) != set(kinds):
        raise ValueError(f"limit has the keys {list(limit)}, but the outputs are {kinds}")
    storeys = len(kinds_of(system)) // len(kinds)
    each = [
        batches.vector(f"limit[{k!r}]", limit[k], storeys, "storey", infinite=True) for k in kinds
    ]
    return np.concatenate(np.broadcast_arrays(*each), axis=-1)
