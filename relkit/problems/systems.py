"""Series and parallel systems of failure modes."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.problems.commands import CommandModel
from relkit.problems.compiled_models import CompiledModel, is_compiled
from relkit.problems.outcomes import Interrupted, Model
from relkit.problems.python_models import PythonModel

ModeKey = tuple[Hashable, ...]


class ModeSystem:
    """Failure modes joined by `series` or `parallel`. Use it as the model of a `Problem`."""

    def __init__(self, any_fails: bool, modes: Mapping[Any, Any], scales: ArrayLike) -> None:
        if not modes:
            raise TypeError("a system needs at least one mode")
        for label, mode in modes.items():
            if not (callable(mode) or is_compiled(mode)):
                raise TypeError(f"mode {label!r} must be a function, not {type(mode).__name__}")
        self.any_fails, self.modes = any_fails, dict(modes)
        self.scales = _checks.one_or_each("scales", scales, len(modes), "mode")
        if np.any(self.scales <= 0):
            raise ValueError("scales must be positive")

    def __repr__(self) -> str:
        return f"<{'series' if self.any_fails else 'parallel'} system of {len(self.modes)} modes>"

    def __call__(self, x: ArrayLike | None = None, /, **inputs: ArrayLike) -> Floats:
        """The system's margin for vectorised modes that fail at 0, called as they would be."""
        if x is None:
            x = np.column_stack(np.broadcast_arrays(*inputs.values()))
        points = np.array(_checks.array("x", x), ndmin=2, order="C")
        return bind(self, tuple(inputs) or None, True, None)(points, 1)


def series(*modes: Any, scales: ArrayLike = 1.0, **named_modes: Any) -> ModeSystem:
    """A model that fails when any of its modes does.

    Parameters
    ----------
    *modes, **named_modes : callable
        Models as `Problem` takes them, each with the inputs that it declares, or other systems.
    scales : array_like, optional
        Each mode's margin is divided by its scale. That changes no probability, but subset
        simulation needs margins of comparable scatter: give their rough standard deviations.

    Examples
    --------
    >>> frame = rk.series(bending=lambda M: 90 - M, shear=lambda V: 4e4 - V, scales=[10, 5e3])
    >>> frame(M=[70, 95], V=2e4)
    array([ 2. , -0.5])
    """
    return ModeSystem(True, dict(enumerate(modes)) | named_modes, scales)


def parallel(*modes: Any, scales: ArrayLike = 1.0, **named_modes: Any) -> ModeSystem:
    """A model that fails when all of its modes do. The arguments are those of `series`."""
    return ModeSystem(False, dict(enumerate(modes)) | named_modes, scales)


def bind(
    model: Any, names: tuple[str, ...] | None, vectorized: bool, exceeds: float | None
) -> Model:
    """Whatever the user gave as a model, behind the uniform call."""
    if isinstance(model, ModeSystem):
        return SystemModel(model, names, vectorized, exceeds)
    if isinstance(model, CommandModel):
        model._require_inputs(names)
        return PythonModel(model, names, vectorized=False)
    if is_compiled(model):
        return CompiledModel(model)
    if not callable(model):
        raise TypeError(f"model must be a function, not {type(model).__name__}")
    return PythonModel(model, names, vectorized)


def commands_in(model: Any) -> list[CommandModel]:
    if isinstance(model, ModeSystem):
        return [command for mode in model.modes.values() for command in commands_in(mode)]
    return [model] if isinstance(model, CommandModel) else []


def _values_of(mode: Model, x: Floats, threads: int) -> Floats:
    try:  # a mode may overwrite its argument, or reuse its result
        return mode(x.copy(mode.order), threads).copy()
    except Interrupted as interrupted:  # its values are not the system's
        raise interrupted.error from None


class SystemModel:
    """A system tied to a problem's inputs and to its sense of failure."""

    def __init__(
        self,
        system: ModeSystem,
        names: tuple[str, ...] | None,
        vectorized: bool,
        exceeds: float | None,
    ) -> None:
        self.modes = {key: bind(m, names, vectorized, exceeds) for key, m in system.modes.items()}
        self.vectorized = all(mode.vectorized for mode in self.modes.values())
        self.order: Literal["C", "F"] = next(iter(self.modes.values())).order
        self._scales = dict(zip(self.modes, system.scales.tolist(), strict=True))
        self._limit = exceeds or 0.0
        self._join = np.minimum if system.any_fails == (exceeds is None) else np.maximum

    def __call__(self, x: Floats, threads: int) -> Floats:
        return dict(self.all_values(x, threads))[()]

    def all_values(self, x: Floats, threads: int) -> Iterator[tuple[ModeKey, Floats]]:
        """The values of each mode and subsystem, by its path. Last comes the system's own."""
        joined = []
        for key, mode in self.modes.items():
            if isinstance(mode, SystemModel):
                parts = list(mode.all_values(x, threads))
            else:
                parts = [((), _values_of(mode, x, threads))]
            yield from (((key, *path), values) for path, values in parts)
            values, scale = parts[-1][1], self._scales[key]
            joined.append(values if scale == 1 else self._limit + (values - self._limit) / scale)
        yield (), self._join.reduce(joined)
