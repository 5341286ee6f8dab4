"""Shear buildings, with or without hysteretic devices."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats
from relkit.dynamics.integrators import Integrator, Newmark, discretize
from relkit.dynamics.recursion import AT_REST, DeviceIteration, Recursion
from relkit.dynamics.stages import Stage
from relkit.dynamics.structures import LinearStructure
from relkit.dynamics.systems import histories, prepare


@dataclass(frozen=True)
class Hysteretic:
    """A yielding device across a storey (Oswald 2008, 4.2.3).

    Its force is `stiffness` times its elastic elongation. That grows like the drift up to
    `yield_onset`, then ever more slowly, and saturates at `plastic_limit`. Unloading is elastic.

    Parameters
    ----------
    stiffness, yield_onset, plastic_limit : float
    tolerance : float
        Each time step iterates until the error of the plastic elongation is about this share of
        `plastic_limit`, or of twice a `yield_onset` above 0 if that is less.
    max_iterations : int
        Beyond this many, the run stops with a `ModelError`.
    """

    stiffness: float
    yield_onset: float
    plastic_limit: float
    _: KW_ONLY
    tolerance: float = 1e-5
    max_iterations: int = 200

    def __post_init__(self) -> None:
        for name, check in (
            ("stiffness", _checks.non_negative),
            ("yield_onset", _checks.non_negative),
            ("plastic_limit", _checks.positive),
            ("tolerance", _checks.fraction),
        ):
            object.__setattr__(self, name, check(name, getattr(self, name)))
        iterations = _checks.count("max_iterations", self.max_iterations, maximum=10_000)
        object.__setattr__(self, "max_iterations", iterations)
        if self.yield_onset > self.plastic_limit:
            raise ValueError("yield_onset must not exceed plastic_limit")


# As a share of the plastic limit. A finer tolerance would be lost in rounding.
_LEAST_ELONGATION = 1e-4
# The tolerance is never loosened by more than this factor.
_MOST_SLACK = 10
_NO_DEVICE = Hysteretic(0.0, 1e100, 1e100, max_iterations=1)


def _as_devices(
    devices: Hysteretic | Sequence[Hysteretic | None] | None, storeys: int
) -> tuple[Hysteretic, ...]:
    """One for each storey, or none at all."""
    each = devices if isinstance(devices, Sequence) else [devices] * storeys
    if not all(device is None or isinstance(device, Hysteretic) for device in each):
        raise TypeError("devices must be a Hysteretic, or a list with one or None for each storey")
    if len(each) != storeys:
        raise ValueError(f"devices has {len(each)} entries for {storeys} storeys")
    return tuple(device or _NO_DEVICE for device in each) if any(each) else ()


class ShearBuilding(LinearStructure):
    """Rigid floors on flexible storeys, under a ground acceleration. The outputs are the drifts.

    Parameters
    ----------
    masses, stiffnesses : array_like of shape (storeys,)
        From the ground up.
    damping_ratio : float or array_like
        Modal damping: one ratio, or one for each mode.
    devices : Hysteretic, or a list with one or None for each storey, optional
        They make the building non-linear. Its damping, `natural_frequencies` (in Hz) and
        `mode_shapes` remain those of the frame alone.
    """

    def __init__(
        self,
        masses: ArrayLike,
        stiffnesses: ArrayLike,
        damping_ratio: ArrayLike = 0.05,
        devices: Hysteretic | Sequence[Hysteretic | None] | None = None,
    ) -> None:
        self.masses = np.array(_checks.array("masses", masses), ndmin=1)
        n = len(self.masses)
        if self.masses.ndim != 1 or n == 0:
            raise ValueError(f"masses must list the floors, but has shape {self.masses.shape}")
        self.stiffnesses = _checks.one_or_each("stiffnesses", stiffnesses, n, "storey")
        for name, values in (("masses", self.masses), ("stiffnesses", self.stiffnesses)):
            if np.any(values <= 0):
                raise ValueError(f"{name} must be positive, not {values.min():g}")
        if self.stiffnesses.max() > 1e10 * self.stiffnesses.min():
            raise ValueError(
                "stiffnesses differ by more than 1e10, so rounding would lose the soft storeys. "
                "A factor of 1e6 makes a storey as good as rigid."
            )
        self._devices = _as_devices(devices, n)
        require_memory(70 * n**2, f"a building of {n:,} storeys")
        self._to_drifts = np.eye(n) - np.eye(n, k=-1)
        super().__init__(
            np.diag(self.masses),
            self._to_drifts.T * self.stiffnesses @ self._to_drifts,
            damping_ratio=damping_ratio,
            output=self._to_drifts,
        )

    def device_forces(
        self, record: ArrayLike, dt: float, *, integrator: Integrator | None = None
    ) -> Floats:
        """The devices' forces ``(steps, storeys)``; the arguments are those of `response`."""
        if not self._devices:
            raise ValueError("this building has no devices")
        recursion, loads = prepare(self, record, dt, integrator)
        assert recursion.devices is not None
        stiffness = np.diag(self._device_values("stiffness"))
        drift, plastic = recursion.outputs, recursion.devices.plastic
        forces = recursion.combine((stiffness, drift), (-stiffness, plastic))
        return histories(recursion, loads, np.ones((1, loads.size)), forces)[0]

    def _frequency_to_resolve(self, of_load: float) -> float:
        if not self._devices:
            return super()._frequency_to_resolve(of_load)
        # Each time that they stop yielding, the devices ring, however slow the load.
        poles = np.linalg.eigvals(self._stage_in_drifts().a)
        return float(np.abs(poles).min()) / (2 * np.pi)

    def _elongations(self) -> Floats:
        """Those that tolerances are shares of. A device may never come near its plastic limit."""
        onset, limit = self._device_values("yield_onset"), self._device_values("plastic_limit")
        return np.where(onset > 0, np.clip(2 * onset, _LEAST_ELONGATION * limit, limit), limit)

    def _device_values(self, name: str) -> Floats:
        return np.array([getattr(device, name) for device in self._devices])

    def _stage_in_drifts(self) -> Stage:
        """The building with elastic devices. Their plastic elongations are further loads.

        With the devices' elasticity on the left-hand side, the iteration converges for any
        stiffness.
        """
        n, devices = len(self.masses), self._device_values("stiffness")
        mobility = self._to_drifts / self.masses @ self._to_drifts.T
        shapes = self._to_drifts @ self.mode_shapes
        return Stage.of_motion(
            mobility * (self.stiffnesses + devices),
            shapes @ self._modal_damping @ np.linalg.inv(shapes),
            np.hstack([-np.eye(n, 1), mobility * devices]),
            np.eye(n, 2 * n),
        )

    def _append_to(
        self, recursion: Recursion, filters: Sequence[Stage], integrator: Integrator
    ) -> None:
        if not self._devices:
            super()._append_to(recursion, filters, integrator)
            return
        if not isinstance(integrator, Newmark):
            raise ValueError(f"integrator {integrator} is for linear systems; devices need Newmark")
        stage = self._stage_in_drifts()
        # The discrete stage itself is not used, but building it refuses an unstable step.
        recursion.add_linear(discretize(integrator, [*filters, stage], recursion.dt)[:-1])
        self._append_yielding(recursion, stage, integrator.beta, integrator.gamma)

    def _append_yielding(
        self, recursion: Recursion, stage: Stage, beta: float, gamma: float
    ) -> None:
        """Newmark's method as predictor and corrector, with the devices' iteration between."""
        n, dt, ground = len(self.masses), recursion.dt, recursion.outputs
        one, motion = np.eye(n), recursion.state_registers(np.zeros(2 * n))
        predicted, plastic = recursion.state_registers(np.zeros(n)), recursion.registers(n)
        corrector = np.array([[beta * dt**2], [gamma * dt]])
        solver = np.linalg.inv(one - stage.a[n:] @ np.kron(corrector, one))
        to_ground, response = np.split(solver @ stage.b[n:], [1], axis=1)

        elastic, a = recursion.registers(n), recursion.registers(n)
        forces = (solver @ stage.a[n:], motion), (to_ground, ground)
        recursion.assign(elastic, *forces, at_start=AT_REST)
        recursion.assign(plastic, (one, predicted))
        # A sweep shrinks the error by at most this factor, so a change of that much more is enough,
        # up to a point: the forces are still those from before the change.
        contraction = np.abs(response).sum(axis=1).max() * (beta + gamma / 2) * dt**2
        slack = 1 / np.clip(2 * contraction, 1 / _MOST_SLACK, 1)
        onset, limit = self._device_values("yield_onset"), self._device_values("plastic_limit")
        recursion.devices = DeviceIteration(
            after_rows=len(recursion.rows),
            drift=motion[:n],
            velocity=motion[n:],
            elastic=elastic,
            acceleration=a,
            plastic=plastic,
            predicted=predicted,
            response=response,
            to_drift=corrector[0, 0],
            to_velocity=corrector[1, 0],
            onset=onset,
            span=np.maximum(limit - onset, 1e-100),
            tolerance=(self._device_values("tolerance") * self._elongations()).min() * slack,
            max_iterations=int(self._device_values("max_iterations").max()),
        )
        drifts = (one, motion[:n]), (corrector[0, 0] * one, a)
        recursion.outputs = recursion.assign(recursion.registers(n), *drifts)
        recursion.assign(predicted, (2 * one, plastic), (-one, predicted))

        # The next predictor. At time 0 the building is at rest, but the ground accelerates it.
        onward = np.kron([[1, dt, (0.5 + gamma) * dt**2], [0, 1, dt]], one)
        kick = np.kron([[(0.5 - beta) * dt**2], [(1 - gamma) * dt]], stage.b[n:, :1])
        terms = (onward, np.append(motion, a)), (0 * kick, ground)
        recursion.assign(motion, *terms, at_start=np.hstack([onward, kick]))
