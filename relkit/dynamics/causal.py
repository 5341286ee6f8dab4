"""A system given by the user's own step function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.dynamics.integrators import Integrator, discretize
from relkit.dynamics.recursion import Recursion, UserStep
from relkit.dynamics.stages import Stage
from relkit.dynamics.systems import System
from relkit.errors import ModelError
from relkit.problems.compiled_models import CompiledFunction, is_compiled


@dataclass(frozen=True)
class _PythonStep:
    """Gives the function arrays of the shapes that it expects, and checks what it returns."""

    function: Callable[[Floats, Floats, float], Any]
    scalar_state: bool

    def __call__(self, state: Floats, load: Floats, t: float) -> Floats:
        given = state[:, 0] if self.scalar_state else state
        new = np.asarray(self.function(given, load[:, 0] if load.shape[1] == 1 else load, t))
        if new.shape != given.shape or new.dtype.kind not in "fiu":
            raise ModelError(
                f"The step function must return the new state, as real numbers of shape "
                f"{given.shape}, but it returned {new.dtype.name} of shape {new.shape}."
            )
        return new.reshape(state.shape)


class CausalSystem(System):
    """Any system whose next state follows from its last state and the present load.

    Parameters
    ----------
    step : callable
        ``step(state, load, t)`` returns the state at time `t`, given the state before and the load
        at `t`, for `n` trajectories at once. It is called for ``t = 0, dt, ..., duration``. `state`
        has shape ``(n, states)``, or ``(n,)`` if `initial_state` is a number; `load` has shape
        ``(n,)``, or ``(n, loads)`` for several. It must keep no memory of its own.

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
        initial = _checks.array("initial_state", initial_state)
        if initial.ndim > 1 or initial.size == 0:
            raise ValueError(
                f"initial_state must be a number or a list, not of shape {initial.shape}"
            )
        self._initial = initial.flatten()
        chosen = np.arange(initial.size) if outputs is None else _checks.array("outputs", outputs)
        self._outputs = [_checks.count("outputs", i, 0, initial.size - 1) for i in chosen.flat]
        if not self._outputs:
            raise ValueError("outputs must name at least one component of the state")
        self._step: CompiledFunction | _PythonStep
        if is_compiled(step):
            self._step = CompiledFunction("step", step, "void (double, double *, double *)")
        elif callable(step):
            self._step = _PythonStep(step, initial.ndim == 0)
        else:
            raise TypeError(f"step must be a function, not {type(step).__name__}")

    def _append_to(
        self, recursion: Recursion, filters: Sequence[Stage], integrator: Integrator
    ) -> None:
        recursion.add_linear(discretize(integrator, filters, recursion.dt))
        state = recursion.state_registers(self._initial)
        recursion.user = UserStep(self._step, state, recursion.outputs)
        recursion.outputs = state[self._outputs]
