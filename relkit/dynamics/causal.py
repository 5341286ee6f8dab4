"""A system given by the user's own step function."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats, Indices
from relkit.dynamics import batches
from relkit.dynamics.integrators import Integrator, discretize
from relkit.dynamics.recursion import Recursion, UserStep
from relkit.dynamics.stages import Stage
from relkit.dynamics.systems import System
from relkit.errors import ModelError
from relkit.problems.compiled_models import CompiledFunction, is_compiled


@dataclass(frozen=True)
class _PythonStep:
    """Gives the function arrays of the shapes that it expects, and checks what it returns."""

    function: Callable[..., Any]
    scalar_state: bool

    def __call__(self, state: Floats, load: Floats, t: float, samples: Indices) -> Floats:
        given = state[:, 0] if self.scalar_state else state
        new = np.asarray(self.function(given, load[:, 0] if load.shape[1] == 1 else load, t))
        if new.shape != given.shape or new.dtype.kind not in "fiu":
            raise ModelError(
                f"The step function must return the new state, as real numbers of shape "
                f"{given.shape}, but it returned {new.dtype.name} of shape {new.shape}."
            )
        return new.reshape(state.shape)


@dataclass(frozen=True, eq=False)
class _StepOfBatch:
    """A function that holds arrays of samples needs a row for each, also for paths that rest."""

    step: _PythonStep
    initial: Floats  # (samples, states)
    alike: bool

    def __call__(self, state: Floats, load: Floats, t: float, samples: Indices) -> Floats:
        if not self.alike:
            return self._at(state, load, t, samples)
        rows = np.arange(size := len(self.initial))
        parts = [(state[i : i + size], load[i : i + size]) for i in range(0, len(state), size)]
        return np.vstack([self._at(*part, t, rows[: len(part[0])]) for part in parts])

    def _at(self, state: Floats, load: Floats, t: float, samples: Indices) -> Floats:
        states, loads = self.initial.copy(), np.zeros((len(self.initial), load.shape[1]))
        states[samples], loads[samples] = state, load
        return self.step(states, loads, t, samples)[samples]


def _takes_dt(step: Callable[..., Any]) -> bool:
    """Not one with a default, which may be there to fix its value."""
    try:
        parameter = inspect.signature(step).parameters.get("dt")
    except (TypeError, ValueError):
        return False
    return parameter is not None and parameter.default is parameter.empty


class CausalSystem(System):
    """Any system whose next state follows from its last state and the present load.

    Parameters
    ----------
    step : callable
        ``step(state, load, t)`` returns the state at time `t`, given the state before and the load
        at `t`, for `n` trajectories at once. It is called for ``t = 0, dt, ..., duration``. `state`
        has shape ``(n, states)``, or ``(n,)`` if `initial_state` is a number; `load` has shape
        ``(n,)``, or ``(n, loads)`` for several. It must keep no memory of its own.

        If it takes a further argument `dt`, with no default, it gets the time step, and results
        state the bias that comes of it.

        It may instead be compiled, like the model of a `Problem`, with the signature
        ``void step(double t, double *state, double *load)``, and update `state` in place.
    initial_state : float or array_like of shape (states,)
    outputs : int or list of int, optional
        The components of the state that the limit applies to. The default is all.

    Examples
    --------
    >>> running_sum = rk.dynamics.CausalSystem(lambda state, load, t: state + abs(load))
    >>> running_sum.response([1, -2, 3], dt=1.0).ravel()
    array([1., 3., 6.])
    """

    _n_loads = None

    def __init__(
        self, step: Any, initial_state: ArrayLike = 0.0, outputs: int | Sequence[int] | None = None
    ) -> None:
        initial, shape = batches.read("initial_state", initial_state)
        if len(shape) > 1 or initial.size == 0:
            raise ValueError(f"initial_state must be a number or a list, not of shape {shape}")
        self._initial = np.array(initial if shape else initial[..., None])
        self._batch, size = batches.current(), self._initial.shape[-1]
        chosen = np.arange(size) if outputs is None else _checks.array("outputs", outputs)
        self._outputs = [_checks.count("outputs", i, 0, size - 1) for i in chosen.flat]
        if not self._outputs:
            raise ValueError("outputs must name at least one component of the state")
        self._step: CompiledFunction | _PythonStep
        if is_compiled(step):
            self._step = CompiledFunction("step", step, "void (double, double *, double *)")
        elif callable(step):
            self._step = _PythonStep(step, not shape)
        else:
            raise TypeError(f"step must be a function, not {type(step).__name__}")

    @property
    def _refinable(self) -> bool:
        return isinstance(self._step, _PythonStep) and _takes_dt(self._step.function)

    def _append_to(
        self, recursion: Recursion, filters: Sequence[Stage], integrator: Integrator
    ) -> None:
        recursion.add_linear(discretize(integrator, filters, recursion.dt))
        state = recursion.state_registers(self._initial)
        step: Any = self._step
        if self._refinable:
            step = _PythonStep(functools.partial(step.function, dt=recursion.dt), step.scalar_state)
        if self._batch is not None and isinstance(step, _PythonStep):
            initial = np.broadcast_to(self._initial, (self._batch.size, len(state)))
            step = _StepOfBatch(step, initial, self._batch.alike)
        recursion.interpose(UserStep(step, state, recursion.outputs))
        recursion.outputs = state[self._outputs]
