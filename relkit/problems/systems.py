"""Series and parallel systems of failure modes."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.problems.compiled_models import CompiledModel, is_compiled
from relkit.problems.criterion import Criterion
from relkit.problems.external import ExternalModel, solver_of
from relkit.problems.outcomes import Interrupted, Model, run_model
from relkit.problems.python_models import PythonModel

ModeKey = tuple[Hashable, ...]
Scales: TypeAlias = ArrayLike | Mapping[Any, float]


class ModeSystem:
    """Failure modes joined by `series` or `parallel`. Use it as the model of a `Problem`."""

    def __init__(self, any_fails: bool, modes: Mapping[Any, Any], scales: Scales) -> None:
        if not modes:
            raise TypeError("a system needs at least one mode")
        for label, mode in modes.items():
            if not (callable(mode) or is_compiled(mode)):
                raise TypeError(f"mode {label!r} must be a function, not {type(mode).__name__}")
        self.any_fails, self.modes = any_fails, dict(modes)
        if isinstance(scales, Mapping):
            if scales.keys() != modes.keys():
                raise ValueError(f"scales must have one entry for each of the modes {list(modes)}")
            scales = [scales[label] for label in modes]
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
        model = SystemModel(self, tuple(inputs) or None, True, Criterion.of(None), False)
        return model.all_values(points, 1)[()]


def series(*modes: Any, scales: Scales = 1.0, **named_modes: Any) -> ModeSystem:
    """A model that fails when any of its modes does.

    Parameters
    ----------
    *modes, **named_modes : callable
        Models as `Problem` takes them, each with the inputs that it declares, or other systems.
    scales : array_like or dict, optional
        Each mode's margin is divided by its scale. That changes no probability, but subset
        simulation needs margins of comparable scatter: give their rough standard deviations.

    Examples
    --------
    >>> frame = rk.series(bending=lambda M: 90 - M, shear=lambda V: 4e4 - V, scales=[10, 5e3])
    >>> frame(M=[70, 95], V=2e4)
    array([ 2. , -0.5])
    """
    return ModeSystem(True, dict(enumerate(modes)) | named_modes, scales)


def parallel(*modes: Any, scales: Scales = 1.0, **named_modes: Any) -> ModeSystem:
    """A model that fails when all of its modes do. The arguments are those of `series`."""
    return ModeSystem(False, dict(enumerate(modes)) | named_modes, scales)


def bind(
    model: Any,
    names: tuple[str, ...] | None,
    vectorized: bool,
    criterion: Criterion,
    tolerant: bool,
) -> Model:
    """Whatever the user gave as a model, behind the uniform call."""
    if isinstance(model, ModeSystem):
        return SystemModel(model, names, vectorized, criterion, tolerant)
    if isinstance(model, ExternalModel):
        solver_of(model).require_inputs(names)
        return PythonModel(model, names, vectorized=False)
    if is_compiled(model):
        return CompiledModel(model)
    if not callable(model):
        raise TypeError(f"model must be a function, not {type(model).__name__}")
    return PythonModel(model, names, vectorized)


def has_alternatives(model: Any) -> bool:
    """Whether it is known to fail in several separate ways."""
    if not isinstance(model, ModeSystem):
        return False
    modes = model.modes.values()
    return (model.any_fails and len(modes) > 1) or any(map(has_alternatives, modes))


def externals_in(model: Any) -> list[ExternalModel]:
    if isinstance(model, ModeSystem):
        return [found for mode in model.modes.values() for found in externals_in(mode)]
    return [model] if isinstance(model, ExternalModel) else []


class SystemModel:
    """A system tied to a problem's inputs and to its sense of failure.

    If `tolerant`, a mode's failed run is NaN, and so is the system unless other modes decide it.
    """

    def __init__(
        self,
        system: ModeSystem,
        names: tuple[str, ...] | None,
        vectorized: bool,
        criterion: Criterion,
        tolerant: bool,
    ) -> None:
        settings = names, vectorized, criterion, tolerant
        self.modes = {key: bind(mode, *settings) for key, mode in system.modes.items()}
        self.vectorized = all(mode.vectorized for mode in self.modes.values())
        self.threaded = any(mode.threaded for mode in self.modes.values())
        self.order: Literal["C", "F"] = next(iter(self.modes.values())).order
        self._scales = dict(zip(self.modes, system.scales.tolist(), strict=True))
        self._any_fails, self._tolerant = system.any_fails, tolerant
        self._limit, self._sign = criterion.threshold or 0.0, criterion.sign

    def __call__(self, x: Floats, threads: int) -> Floats:
        table, error = self.table(x, threads)
        if error is not None:
            raise Interrupted(table[()], error)
        return table[()]

    def all_values(self, x: Floats, threads: int) -> dict[ModeKey, Floats]:
        """The values of each mode and subsystem, by its path. Last comes the system's own."""
        table, error = self.table(x, threads)
        if error is not None:
            raise error
        return table

    def table(self, x: Floats, threads: int) -> tuple[dict[ModeKey, Floats], Exception | None]:
        """After an error, the system's values end before the sample that caused it."""
        table: dict[ModeKey, Floats] = {}
        scaled, error = [], None
        for key, mode in self.modes.items():
            if isinstance(mode, SystemModel):
                parts, stop = mode.table(x, threads)
            else:
                values, first_error = run_model(mode, x, threads, self._tolerant)
                end, stop = (len(x), None) if self._tolerant or not first_error else first_error
                parts = {(): values[:end]}
            table |= {(key, *path): values for path, values in parts.items()}
            values, scale = parts[()], self._scales[key]
            scaled.append(values if scale == 1 else self._limit + (values - self._limit) / scale)
            x, error = x[: len(values)], error if stop is None else stop
            if len(x) == 0:
                break
        return table | {(): self._joined(np.array([v[: len(x)] for v in scaled]))}, error

    def _joined(self, values: Floats) -> Floats:
        lowest = self._any_fails == (self._sign > 0)
        joined = values.min(axis=0) if lowest else values.max(axis=0)
        if not self._tolerant:
            return joined
        known = (np.fmin if lowest else np.fmax).reduce(values)
        decided = (self._sign * known <= self._sign * self._limit) == self._any_fails
        return np.where(decided, known, joined)
