"""What all dynamic systems share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._resources import require_memory, resolve_threads, threads_for
from relkit._sealing import Sealed
from relkit._types import Floats, Indices
from relkit.dynamics.integrators import Integrator, as_integrator
from relkit.dynamics.paths import Noise, Paths, engine_for
from relkit.dynamics.recursion import Recursion
from relkit.dynamics.stages import Stage
from relkit.errors import ModelError
from relkit.problems.compiled_models import raising_lost_exceptions


class System(Sealed, ABC):
    """A causal system that turns load histories into response histories."""

    @property
    @abstractmethod
    def _n_loads(self) -> int | None:
        """How many loads it takes, or None for any number."""

    @abstractmethod
    def _append_to(
        self, recursion: Recursion, filters: Sequence[Stage], integrator: Integrator
    ) -> None:
        """Add the filters and then this system to an empty recursion."""

    @property
    def _kinds(self) -> Sequence[str]:
        """The name of each output's kind, if limits may be given by those."""
        return ()

    @property
    def _refinable(self) -> bool:
        """Whether it is the same system at another time step."""
        return True

    def _stand_ins(self, speeds: Floats | None) -> list[Stage]:
        """Linear systems like it, whose dampers act as at these velocities. Itself, if linear."""
        return []

    def _sliding(self) -> list[Stage]:
        """A stand-in for plastic drift, which sums up the slowest part of a load."""
        return []

    def _untruncated(self) -> Stage | None:
        """With the modes that it leaves out, if there are any."""
        return None

    def response(
        self, record: ArrayLike, dt: float, *, integrator: Integrator | None = None
    ) -> Floats:
        """The response to a given load history, such as a recorded ground acceleration.

        Parameters
        ----------
        record : array_like of shape (steps,) or (steps, loads)
            The load at the times ``0, dt, 2 dt, ...``.
        dt : float
        integrator : Newmark, CentralDifference or Exact, optional

        Returns
        -------
        ndarray of shape (steps, outputs)
        """
        recursion, loads = prepare(self, record, dt, integrator)
        return histories(recursion, loads, np.ones((1, loads.size)), recursion.outputs)[0]


def recursion_of(
    system: System,
    n_loads: int,
    dt: float,
    filters: Sequence[Stage],
    integrator: Integrator | None,
    scale: Floats | None = None,
) -> Recursion:
    """The time step of a system behind some filters."""
    if (taken := system._n_loads) not in (None, n_loads):  # noqa: SLF001
        raise ValueError(f"the system takes {taken} load(s), but is given {n_loads}")
    recursion = Recursion(n_loads, _checks.positive("dt", dt, _checks.LARGEST_SCALE), scale)
    system._append_to(recursion, filters, as_integrator(integrator))  # noqa: SLF001
    return recursion


def kinds_of(system: System) -> Sequence[str]:
    return system._kinds  # noqa: SLF001


def is_refinable(system: System) -> bool:
    return system._refinable  # noqa: SLF001


def stand_ins_of(system: System, speeds: Floats | None = None) -> list[Stage]:
    return system._stand_ins(speeds)  # noqa: SLF001


def sliding_form_of(system: System) -> list[Stage]:
    return system._sliding()  # noqa: SLF001


def untruncated(system: System) -> Stage | None:
    return system._untruncated()  # noqa: SLF001


def prepare(
    system: System, record: ArrayLike, dt: float, integrator: Integrator | None
) -> tuple[Recursion, Floats]:
    """The time step for a user's load history, and that history as ``(steps, loads)``."""
    loads = _checks.array("record", record)
    if loads.ndim not in (1, 2) or loads.size == 0:
        raise ValueError(f"record must have shape (steps,) or (steps, loads), not {loads.shape}")
    loads = loads.reshape(len(loads), -1)
    return recursion_of(system, loads.shape[1], dt, (), integrator), loads


def fault_of(recursion: Recursion) -> str:
    """What it means when a path of this recursion ends with NaN as its peak."""
    if recursion.storeys is None:
        return "reached a state of NaN"
    count = recursion.storeys.max_iterations
    if recursion.storeys.devices is None:
        return f"did not converge within {count} iterations of its storeys (use a smaller dt)"
    return (
        f"did not converge within {count} iterations of its hysteretic "
        "devices (use a smaller dt, or raise their max_iterations)"
    )


def histories(recursion: Recursion, gain: Floats, u: Floats, registers: Indices) -> Floats:
    """``(sample, time, register)`` under the loads ``gain * u[sample]``."""
    n, steps = len(u), gain.shape[-2]
    require_memory(n * steps * len(registers), f"the response of {n:,} samples")
    if n == 0:
        return np.empty((0, steps, len(registers)))
    paths, noise = Paths.at_start(recursion, n), Noise(np.ascontiguousarray(u), np.arange(n))
    threads = threads_for(u.size, resolve_threads(None))
    with raising_lost_exceptions():
        record = engine_for(recursion, gain).record(paths, noise, registers, threads)
    if np.isnan(paths.peak).any():
        raise ModelError(f"The system {fault_of(recursion)}.", u[np.isnan(paths.peak)][0])
    return record
