"""Time-stepping schemes. Each turns a continuous stage into a discrete one."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relkit import _checks
from relkit._types import Floats
from relkit.dynamics.batches import block
from relkit.dynamics.stages import DiscreteStage, Stage

# Rounding moves a double eigenvalue at 1, such as a free body has, by about 1e-8.
_GROWTH_TOLERANCE = 1e-7


class Integrator(ABC):
    @abstractmethod
    def _discretize(self, stages: Sequence[Stage], dt: float) -> list[DiscreteStage]:
        """The discrete form of a cascade of stages."""


@dataclass(frozen=True)
class Newmark(Integrator):
    """Newmark's method. The default is average acceleration, which is stable for any step.

    ``beta=1/6`` gives linear acceleration. For a `StateSpace` only the default is defined, and
    is the trapezoidal rule.
    """

    beta: float = 0.25
    gamma: float = 0.5

    def __post_init__(self) -> None:
        for name in ("beta", "gamma"):
            object.__setattr__(self, name, _checks.non_negative(name, getattr(self, name)))

    def _discretize(self, stages: Sequence[Stage], dt: float) -> list[DiscreteStage]:
        return [self._stable(stage, dt) for stage in stages]

    def _weights(self, stage: Stage, dt: float) -> tuple[Floats, Floats, Floats]:
        """P, Q0 and Q1 in ``s[t] = P s[t-1] + Q0 s'[t-1] + Q1 s'[t]``."""
        if not stage.second_order:
            if (self.beta, self.gamma) != (0.25, 0.5):
                raise ValueError(
                    f"integrator {self} needs an equation of motion. "
                    "Integrate a StateSpace with Newmark() or Exact()."
                )
            identity = np.eye(stage.size)
            return identity, dt / 2 * identity, dt / 2 * identity
        # Oswald (2008), A.2 and A.3.
        identity = np.eye(stage.size // 2)
        return (
            np.kron([[1.0, dt], [0.0, 1.0]], identity),
            np.kron([[0, (0.5 - self.beta) * dt**2], [0, (1 - self.gamma) * dt]], identity),
            np.kron([[0, self.beta * dt**2], [0, self.gamma * dt]], identity),
        )

    def _stable(self, stage: Stage, dt: float) -> DiscreteStage:
        p, q0, q1 = self._weights(stage, dt)
        if stage.second_order and stage.a.ndim > 2 and _is_modal(stage):
            a, before, now = _mode_by_mode(stage, p, q0, q1)
        else:
            implicit, explicit = np.eye(len(p)) - q1 @ stage.a, p + q0 @ stage.a
            a, before, now = (_solved(implicit, m) for m in (explicit, q0 @ stage.b, q1 @ stage.b))
        if not is_always_stable(self):
            _require_stability(self, stage, a, dt)
        return DiscreteStage(a, before, now, stage.c, stage.d)


def is_always_stable(integrator: Newmark) -> bool:
    return 2 * integrator.beta >= integrator.gamma >= 0.5


def _solved(matrix: Floats, right: Floats) -> Floats:
    """NumPy 1 would take a matrix beside a stack of them for a stack of vectors."""
    return np.linalg.solve(matrix, right if right.ndim >= matrix.ndim else right[None])


def _is_modal(stage: Stage) -> bool:
    n = stage.size // 2
    return not np.any(stage.a[:, n:].any(axis=0) & (np.tile(np.eye(n), 2) == 0))


def _mode_by_mode(stage: Stage, p: Floats, q0: Floats, q1: Floats) -> tuple[Floats, Floats, Floats]:
    """For a batch, whose matrices would take longer to solve than its trajectories to run."""
    n, dt = stage.size // 2, p[0, stage.size // 2]
    x, v = np.arange(n), np.arange(n, 2 * n)
    k, c, load = -stage.a[:, v, x, None], -stage.a[:, v, v, None], stage.b[..., n:, :]
    (x0, v0), (x1, v1) = q0[[0, n], n], q1[[0, n], n]
    mobility = 1 / (1 + x1 * k + v1 * c)

    def corrected(at: Floats, rate: Floats) -> tuple[Floats, Floats]:
        acceleration = -(k * at + c * rate) * mobility
        return at + x1 * acceleration, rate + v1 * acceleration

    a = np.zeros(stage.a.shape)
    a[:, x, x, None], a[:, v, x, None] = corrected(1 - x0 * k, -v0 * k)
    a[:, x, v, None], a[:, v, v, None] = corrected(dt - x0 * c, 1 - v0 * c)
    before, now = (
        np.hstack(corrected(at * load, rate * load)) for at, rate in ((x0, v0), (x1, v1))
    )
    return a, before, now


def _require_stability(integrator: Newmark, stage: Stage, step: Floats, dt: float) -> None:
    poles, growths = np.linalg.eigvals(stage.a), np.abs(np.linalg.eigvals(step)).max(axis=-1)
    if np.any(growths > np.exp(poles.real.max(axis=-1).clip(0) * dt) * (1 + _GROWTH_TOLERANCE)):
        growth = growths.max()
        raise ValueError(
            f"{integrator} is unstable at dt={dt:g}: errors would grow {growth:.6g}-fold a step. "
            f"The fastest mode has omega * dt = {np.abs(poles).max() * dt:.3g}. Use a smaller dt, "
            "fewer modes, or the default integrator."
        )


class CentralDifference(Newmark):
    """The explicit central difference method, stable for ``omega * dt < 2`` in every mode."""

    def __init__(self) -> None:
        super().__init__(beta=0.0, gamma=0.5)

    def __repr__(self) -> str:
        return "CentralDifference()"


@dataclass(frozen=True)
class Exact(Integrator):
    """Exact for a linear system and its filter, under a load that is linear in each step."""

    def _discretize(self, stages: Sequence[Stage], dt: float) -> list[DiscreteStage]:
        from scipy.linalg import expm

        if not stages:
            return []
        stage = functools.reduce(Stage.then, stages)
        n, m = stage.b.shape[-2:]
        # The load and its increment over the step join the state.
        rates = block([[dt * stage.a, dt * stage.b, np.zeros((n, m))]])
        generator = block([[rates], [np.eye(2 * m, n + 2 * m, n + m)]])
        a, constant, ramp = np.split(expm(generator)[..., :n, :], [n, n + m], axis=-1)
        return [DiscreteStage(a, constant - ramp, ramp, stage.c, stage.d)]


def as_integrator(integrator: Integrator | None) -> Integrator:
    if integrator is None:
        return Newmark()
    if not isinstance(integrator, Integrator):
        raise TypeError(
            f"integrator must be such as dyn.Newmark() or dyn.Exact(), not {integrator!r}"
        )
    return integrator


def discretize(integrator: Integrator, stages: Sequence[Stage], dt: float) -> list[DiscreteStage]:
    return integrator._discretize(stages, dt)  # noqa: SLF001
