"""Shear buildings, linear or not."""

import math
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats, Indices
from relkit.dynamics import batches, laws, modes
from relkit.dynamics.batches import block, diagonal, transposed
from relkit.dynamics.integrators import Integrator, Newmark, discretize, is_always_stable
from relkit.dynamics.laws import Bilinear, BoucWen, DamperValues, FrameValues, Hysteretic, Viscous
from relkit.dynamics.recursion import AT_REST, Recursion
from relkit.dynamics.stages import Stage
from relkit.dynamics.structures import LinearStructure, modal_stage
from relkit.dynamics.systems import histories, prepare
from relkit.dynamics.yielding import Parts, append_yielding

Output = Literal["drift", "displacement", "acceleration", "shear"]

# The stand-ins keep these shares of the stiffness that yielding takes away, with so much more
# damping for the energy that it spends.
_SOFTENED = (1.0, 0.0), (0.7, 0.02), (0.4, 0.0), (0.4, 0.08), (0.2, 0.1), (0.05, 0.15)
# One that slides keeps this share, and is critically damped.
_SLIDING = 1e-4


class ShearBuilding(LinearStructure):
    """Rigid floors on flexible storeys, under a ground acceleration.

    Parameters
    ----------
    masses, stiffnesses : array_like of shape (storeys,)
        From the ground up.
    damping_ratio : float or array_like
        Modal damping: one ratio, or one for each mode. Like `natural_frequencies` (in Hz) and
        `mode_shapes`, it is that of the elastic frame alone.
    devices : Hysteretic, optional
        Beside the frame. Here and in the next two, a list gives one or None for each storey.
    yielding : Bilinear or BoucWen, optional
        The law of the frame itself, whose `stiffnesses` are then the initial ones.
    dampers : Viscous, optional
    outputs : str or sequence of str
        Any of "drift", "displacement" (from the ground), "acceleration" (absolute) and "shear" (the
        inertia forces of all floors above). Each gives an output for every storey, kind by kind.
    """

    # Set only where there are such parts, so that older checkpoints still know other buildings.
    _frames: FrameValues | None = None
    _dampers: tuple[DamperValues | None, Indices] = None, np.arange(0)

    def __init__(
        self,
        masses: ArrayLike,
        stiffnesses: ArrayLike,
        damping_ratio: ArrayLike = 0.05,
        devices: Hysteretic | Sequence[Hysteretic | None] | None = None,
        *,
        yielding: Bilinear | BoucWen | Sequence[Bilinear | BoucWen | None] | None = None,
        dampers: Viscous | Sequence[Viscous | None] | None = None,
        outputs: Output | Sequence[Output] = "drift",
    ) -> None:
        given, shape = batches.read("masses", masses)
        if len(shape) > 1 or given.size == 0:
            raise ValueError(f"masses must list the floors, but has shape {shape}")
        self.masses = np.array(given if shape else given[..., None])
        n = self.masses.shape[-1]
        self.stiffnesses = batches.vector("stiffnesses", stiffnesses, n, "storey")
        for name, values in (("masses", self.masses), ("stiffnesses", self.stiffnesses)):
            if np.any(values <= 0):
                raise ValueError(f"{name} must be positive, not {values.min():g}")
        if np.any(self.stiffnesses.max(axis=-1) > 1e10 * self.stiffnesses.min(axis=-1)):
            raise ValueError(
                "stiffnesses differ by more than 1e10, so rounding would lose the soft storeys. "
                "A factor of 1e6 makes a storey as good as rigid."
            )
        self.outputs = _as_outputs(outputs)
        require_memory(70 * n**2, f"a building of {n:,} storeys")
        self._devices = laws.as_devices(devices, n)
        self._to_drifts = np.eye(n) - np.eye(n, k=-1)
        if (frames := laws.frame_values(yielding, n)) is not None:
            self._frames = frames
        self._dashpots = None
        if (every := laws.damper_values(dampers, n)) is not None:
            curved = laws.are_nonlinear(dampers, n)
            self._dashpots = None if curved.all() else np.where(curved, 0.0, every.coefficient)
            if len(damped := np.flatnonzero(curved)):
                self._dampers = DamperValues(*(each[..., damped] for each in every)), damped
        squares, shapes = modes.storey_modes(self.masses, self.stiffnesses)
        self.natural_frequencies, self.mode_shapes = np.sqrt(squares) / (2 * math.pi), shapes
        self._ratios = modes.damping_ratios(damping_ratio, n)
        self._modal_damping = modes.by_ratios(squares, self._ratios)
        self._stage = self._linear(squares, self.mode_shapes, self._modal_damping, self._dashpots)

    def device_forces(
        self, record: ArrayLike, dt: float, *, integrator: Integrator | None = None
    ) -> Floats:
        """The devices' forces ``(steps, storeys)``; the arguments are those of `response`."""
        if self._parts is None or self._parts.devices is None:
            raise ValueError("this building has no devices")
        recursion, loads = prepare(self, record, dt, integrator)
        storeys, stiffness = recursion.storeys, np.diag(self._parts.devices.stiffness)
        assert storeys is not None
        assert storeys.devices is not None
        forces = recursion.combine(
            (stiffness, storeys.corrected), (-stiffness, storeys.devices.plastic)
        )
        return histories(recursion, loads, np.ones((1, loads.size)), forces)[0]

    @property
    def _parts(self) -> Parts | None:
        parts = Parts(laws.device_values(self._devices), self._frames, *self._dampers)
        return parts if any(part is not None for part in parts[:3]) else None

    @property
    def _kinds(self) -> Sequence[str]:
        return [kind for kind in self.outputs for _ in self._to_drifts]

    def _output_matrix(self, displacement: Floats, acceleration: Floats, drift: Floats) -> Floats:
        """From the matrices that give these."""
        above = np.triu(np.ones_like(self._to_drifts))
        each = {"drift": drift, "displacement": displacement, "acceleration": acceleration}
        if "shear" in self.outputs:
            each["shear"] = -above @ (self.masses[..., None] * acceleration)
        return block([[each[kind]] for kind in self.outputs])

    def _linear(
        self, squares: Floats, shapes: Floats, damping: Floats, dashpots: Floats | None
    ) -> Stage:
        drifts, still = self._to_drifts @ shapes, np.zeros_like(self._to_drifts)
        if dashpots is not None:
            damping = damping + modes.projected(drifts, diagonal(dashpots))
        drift = block([[drifts, still]])
        displacement = block([[shapes, still]]) if "displacement" in self.outputs else drift
        inert = {"acceleration", "shear"}.intersection(self.outputs)
        acceleration = -shapes @ block([[diagonal(squares), damping]]) if inert else drift
        outputs = self._output_matrix(displacement, acceleration, drift)
        return modal_stage(squares, damping, transposed(shapes) @ -self.masses[..., None], outputs)

    def _stand_ins(self, speeds: Floats | None) -> list[Stage]:
        if (parts := self._parts) is None:
            return [self._stage]
        lost, least = np.zeros(len(self.masses)), self.stiffnesses
        if parts.frames is not None:
            lost, least = least * (1 - parts.frames.hardening), least * parts.frames.hardening
        if parts.devices is not None:
            lost = lost + parts.devices.stiffness
        dashpots = self._dashpots
        if parts.dampers is not None and speeds is not None:
            dashpots = np.zeros(len(lost)) if dashpots is None else dashpots.copy()
            c, alpha = parts.dampers
            dashpots[parts.damped] += c * speeds[parts.damped].clip(1e-100) ** (alpha - 1)
        stages = []
        for share, extra in _SOFTENED if lost.any() else _SOFTENED[:2]:
            squares, shapes = modes.storey_modes(self.masses, least + share * lost)
            damping = modes.by_ratios(squares, self._ratios + extra)
            stages.append(self._linear(squares, shapes, damping, dashpots))
        return stages

    def _sliding(self) -> list[Stage]:
        if self._frames is None or self._frames.hardening.min() >= _SOFTENED[-1][0]:
            return []
        left = self.stiffnesses * (self._frames.hardening + _SLIDING)
        squares, shapes = modes.storey_modes(self.masses, left)
        return [self._linear(squares, shapes, modes.by_ratios(squares, np.ones(1)), self._dashpots)]

    def _stage_in_drifts(self, parts: Parts) -> Stage:
        """The building with all parts elastic. The unknowns of its iteration are further loads."""
        n, stiffness = len(self._to_drifts), self.stiffnesses[..., None, :]
        mobility = self._to_drifts / self.masses[..., None, :] @ self._to_drifts.T
        shapes, loads = self._to_drifts @ self.mode_shapes, [-np.eye(n, 1)]
        damping = shapes @ self._modal_damping @ np.linalg.inv(shapes)
        if self._dashpots is not None:
            damping = damping + mobility * self._dashpots[..., None, :]
        if parts.devices is not None:
            loads.append(mobility * parts.devices.stiffness[..., None, :])
        if parts.frames is not None:
            loads.append(mobility * stiffness * (1 - parts.frames.hardening[..., None, :]))
        if parts.devices is not None:
            stiffness = stiffness + parts.devices.stiffness[..., None, :]
        loads.append(-mobility[..., parts.damped])
        return Stage.of_motion(mobility * stiffness, damping, block([loads]), np.eye(n, 2 * n))

    def _append_to(
        self, recursion: Recursion, filters: Sequence[Stage], integrator: Integrator
    ) -> None:
        if self._parts is None:
            super()._append_to(recursion, filters, integrator)
            return
        if not isinstance(integrator, Newmark):
            raise ValueError(
                f"integrator {integrator} is for linear systems; devices need Newmark, and so do "
                "yielding storeys and non-linear dampers"
            )
        stage = self._stage_in_drifts(self._parts)
        # The discrete stage itself is not used, but building it refuses an unstable step.
        checked = [] if is_always_stable(integrator) else [stage]
        recursion.add_linear(
            discretize(integrator, [*filters, *checked], recursion.dt)[: len(filters)]
        )
        ground = recursion.outputs
        drifts, accelerations = append_yielding(recursion, stage, self._parts, integrator)
        recursion.outputs = drifts
        if self.outputs != ("drift",):
            recursion.outputs = self._append_outputs(
                recursion, np.r_[drifts, accelerations, ground]
            )

    def _append_outputs(self, recursion: Recursion, sources: Indices) -> Indices:
        """From the drifts, their accelerations and the ground's."""
        n = len(self._to_drifts)
        below, still, ones = np.tril(np.ones((n, n))), np.zeros((n, n)), np.ones((n, 1))
        matrix = self._output_matrix(
            np.hstack([below, still, 0 * ones]),
            np.hstack([still, below, ones]),
            np.eye(n, 2 * n + 1),
        )
        targets = recursion.registers(matrix.shape[-2])
        return recursion.assign(targets, (matrix, sources), at_start=AT_REST)


def _as_outputs(given: Output | Sequence[Output]) -> tuple[str, ...]:
    listed = given if isinstance(given, list | tuple) else [given]
    kinds = tuple(_checks.choice("outputs", kind, get_args(Output)) for kind in listed)
    if not kinds or len(set(kinds)) < len(kinds):
        raise ValueError(f"outputs must name at least one kind, and each only once, not {given!r}")
    return kinds
