"""The time step of a non-linear shear building: Newmark's method, as predictor and corrector.

The left-hand side holds the building with all its parts elastic, so the iteration converges for any
stiffness. What departs from that acts as further loads, the *unknowns*: the plastic elongations of
the devices and of the storeys themselves, and the forces of non-linear dampers.
"""

from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.dynamics import batches
from relkit.dynamics.integrators import Newmark
from relkit.dynamics.laws import DamperValues, DeviceValues, FrameValues
from relkit.dynamics.recursion import AT_REST, Dampers, Devices, Frames, Recursion, StoreyIteration
from relkit.dynamics.stages import Stage

# As a share of the plastic limit. A finer tolerance would be lost in rounding.
_LEAST_ELONGATION = 1e-4
# The tolerance is never loosened by more than this factor.
_MOST_SLACK = 10
# Shares of the yield drift and of the velocities. They move a peak by less than 1e-4 of itself.
_FRAME_TOLERANCE, _DAMPER_TOLERANCE = 1e-5, 1e-6
# Anticipating more of a storey's own feedback might overshoot where its law has a corner.
_MOST_FEEDBACK = 0.3
# A storey far too stiff for the step takes hundreds.
_MOST_ITERATIONS = 1000


class Parts(NamedTuple):
    """Those that are non-linear. `dampers` has entries for the `damped` storeys only."""

    devices: DeviceValues | None
    frames: FrameValues | None
    dampers: DamperValues | None
    damped: Indices


def append_yielding(
    recursion: Recursion, stage: Stage, parts: Parts, integrator: Newmark
) -> tuple[Indices, Indices]:
    """The stage is in drifts, under the ground and the unknowns. Out come x and x''."""
    n, dt, ground = stage.size // 2, recursion.dt, recursion.outputs
    beta, gamma = integrator.beta, integrator.gamma
    one, motion = np.eye(n), recursion.state_registers(np.zeros(2 * n))
    predicted = recursion.state_registers(np.zeros(n * (parts.devices is not None)))
    unknown = recursion.registers(stage.b.shape[-1] - 1)
    corrector = np.array([[beta * dt**2], [gamma * dt]])
    solver = np.linalg.inv(one - stage.a[..., n:, :] @ np.kron(corrector, one))
    to_ground, response = np.split(solver @ stage.b[..., n:, :], [1], axis=-1)

    elastic, a, drifts = (recursion.registers(n) for _ in range(3))
    forces = (solver @ stage.a[..., n:, :], motion), (to_ground, ground)
    recursion.assign(elastic, *forces, at_start=AT_REST)
    plastic, force = np.split(unknown, [len(unknown) - len(parts.damped)])
    devices = frames = dampers = None
    if parts.devices is not None:
        recursion.assign(plastic[:n], (one, predicted))
        devices = Devices(plastic[:n], predicted, _tabulate(recursion, *_device_law(parts.devices)))
    if parts.frames is not None:
        own = response[..., len(plastic) - n : len(plastic)].diagonal(0, -2, -1) * corrector[0, 0]
        frames = _frames(recursion, parts.frames, plastic[-n:], own.clip(0, _MOST_FEEDBACK))
        drifts = frames.memory[::3].copy()
    if parts.dampers is not None:
        mobility = -gamma * dt * response[..., parts.damped, len(plastic) :]
        dampers = _dampers(recursion, parts.dampers, parts.damped, force, mobility)
    # A sweep shrinks the error by at most this factor, so a change of that much more is enough,
    # up to a point: the forces are still those from before the change.
    reach = np.abs(response[..., : len(plastic)]).sum(axis=-1).max(axis=-1)
    slack = 1 / np.clip(2 * reach * (beta + gamma / 2) * dt**2, 1 / _MOST_SLACK, 1)
    only_devices = parts.devices if frames is None and dampers is None else None
    flat = response.reshape(*response.shape[:-2], -1)
    recursion.interpose(
        StoreyIteration(
            drift=motion[:n],
            velocity=motion[n:],
            elastic=elastic,
            acceleration=a,
            corrected=drifts,
            unknown=unknown,
            response=recursion.tabulate(flat) if response.ndim > 2 else response,
            to_drift=corrector[0, 0],
            to_velocity=corrector[1, 0],
            tolerance=recursion.tabulate((_tolerance(parts) * slack)[..., None]),
            max_iterations=only_devices.max_iterations if only_devices else _MOST_ITERATIONS,
            devices=devices,
            frames=frames,
            dampers=dampers,
        )
    )
    if frames is None:
        recursion.assign(drifts, (one, motion[:n]), (corrector[0, 0] * one, a))
    if devices is not None:
        recursion.assign(predicted, (2 * one, devices.plastic), (-one, predicted))

    # The next predictor. At time 0 the building is at rest, but the ground accelerates it.
    onward = np.kron([[1, dt, (0.5 + gamma) * dt**2], [0, 1, dt]], one)
    kick = np.kron([[(0.5 - beta) * dt**2], [(1 - gamma) * dt]], -np.eye(n, 1))
    if frames is not None:  # whose own pass has done the rest
        own = motion[[0, n]]
        at_start = np.hstack([np.eye(2), kick[[0, n]]])
        recursion.assign(own, (np.eye(2), own), (np.zeros((2, 1)), ground), at_start=at_start)
        return drifts, a
    terms = (onward, np.append(motion, a)), (0 * kick, ground)
    recursion.assign(motion, *terms, at_start=np.hstack([onward, kick]))
    return drifts, a


def _device_law(devices: DeviceValues) -> tuple[Floats, Floats]:
    return devices.yield_onset, np.maximum(devices.plastic_limit - devices.yield_onset, 1e-100)


def _tabulate(recursion: Recursion, *parameters: Floats) -> int:
    """Storey by storey."""
    values = batches.stacked(parameters)
    return recursion.tabulate(values.reshape(*values.shape[:-2], -1))


def _tolerance(parts: Parts) -> Floats:
    """Of the plastic elongations. A device may never come near its plastic limit."""
    least = np.ones(())
    if (devices := parts.devices) is not None:
        onset, limit = devices.yield_onset, devices.plastic_limit
        elongation = np.where(
            onset > 0, np.clip(2 * onset, _LEAST_ELONGATION * limit, limit), limit
        )
        least = (devices.tolerance * elongation).min(axis=-1)
    if parts.frames is not None:
        of_frames = _FRAME_TOLERANCE * _ultimate(parts.frames).min(axis=-1)
        least = of_frames if devices is None else np.minimum(least, of_frames)
    return np.asarray(least)


def _ultimate(frames: FrameValues) -> Floats:
    """The largest z."""
    loading = np.where(frames.beta > 0, frames.beta + frames.gamma, 1.0)
    return frames.yield_drift * loading ** (-1 / frames.exponent)


def _frames(
    recursion: Recursion, frames: FrameValues, plastic: Indices, feedback: Floats
) -> Frames:
    drift, _, exponent, beta, gamma = frames
    n, smooth = len(plastic), exponent[..., batches.somewhere(beta > 0, 1)]
    law = _tabulate(
        recursion, 1 / drift, gamma + beta, gamma - beta, exponent, _ultimate(frames), feedback
    )
    common = next((k for k in (1, 2) if exponent.ndim == 1 and np.all(smooth == k)), 0)
    memory = recursion.state_registers(np.zeros(3 * n))
    return Frames(plastic, memory, recursion.registers(4 * n), law, common)


def _dampers(
    recursion: Recursion, dampers: DamperValues, storeys: Indices, force: Indices, mobility: Floats
) -> Dampers:
    c, alpha, n = dampers.coefficient.clip(1e-100), dampers.exponent, len(storeys)
    # The velocity at which the damper is as mobile as the building. A linear one has 0 or infinity.
    gap = np.where(alpha <= 1, np.maximum(1 - alpha, 1e-9), 1 - alpha)
    log_speed = np.log(alpha * c * mobility.diagonal(0, -2, -1).clip(1e-100)) / gap
    law = _tabulate(recursion, c, alpha, np.exp(log_speed.clip(-600, 600)) * (1 + 1 / alpha))
    speed, work = recursion.state_registers(np.zeros(n)), recursion.registers(n * (n + 2))
    column = recursion.tabulate(mobility.reshape(*mobility.shape[:-2], -1))
    return Dampers(storeys, recursion.carry(force), speed, work, law, column, _DAMPER_TOLERANCE)
