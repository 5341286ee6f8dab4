"""Series and parallel systems of failure modes."""

import copy
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.inputs.labels import axes_of, is_default, listed
from relkit.problems.compiled_models import CompiledModel, is_compiled
from relkit.problems.criterion import Criterion
from relkit.problems.external import ExternalModel, solver_of
from relkit.problems.outcomes import Interrupted, Model, run_model
from relkit.problems.python_models import PythonModel
from relkit.problems.readers import Reader
from relkit.problems.tree import Tree

Scales: TypeAlias = ArrayLike | Mapping[Any, float]


class ModeSystem:
    """Failure modes joined by `series` or `parallel`. Use it as a `Problem`'s model or `system`."""

    def __init__(self, any_fails: bool, modes: Mapping[Any, Any], scales: Scales) -> None:
        if not modes:
            raise TypeError("a system needs at least one mode")
        for label, mode in modes.items():
            if not (callable(mode) or is_compiled(mode) or is_output_name(mode)):
                raise TypeError(
                    f"mode {label!r} must be a function or the name of an output, not "
                    f"{type(mode).__name__}"
                )
        self.any_fails, self.modes = any_fails, dict(modes)
        if not is_default(labels := listed(axes_of(scales)[1])):
            scales = dict(zip(labels or (), np.ravel(np.asarray(scales)), strict=True))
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
        table, error = model.table(points, 1)
        if error is not None:
            raise error
        return model.joined(table)


def is_output_name(mode: Any) -> bool:
    return isinstance(mode, str | int | np.integer) and not isinstance(mode, bool)


def laid_out(system: ModeSystem) -> tuple[Tree, list[Any]]:
    """Its tree, and the mode of each column. One that stands in several places has one column."""
    modes: list[Any] = []
    columns: dict[Any, int] = {}

    def part(mode: Any) -> Tree | int:
        if isinstance(mode, ModeSystem):
            items = mode.modes.items()
            labels = [m if isinstance(key, int) and is_output_name(m) else key for key, m in items]
            return Tree(mode.any_fails, labels, [part(m) for _, m in items], mode.scales.tolist())
        key = (mode,) if is_output_name(mode) else id(mode)
        if columns.setdefault(key, len(modes)) == len(modes):
            modes.append(mode)
        return columns[key]

    tree = part(system)
    assert isinstance(tree, Tree)
    return tree, modes


def series(*modes: Any, scales: Scales = 1.0, **named_modes: Any) -> ModeSystem:
    """A model that fails when any of its modes does.

    Parameters
    ----------
    *modes, **named_modes : callable
        Models as `Problem` takes them, each with the inputs that it declares, or other systems.
        For a `Problem`'s `system`, the names or the positions of its model's outputs instead.
    scales : array_like or dict, optional
        Each mode's margin is divided by its scale. That changes no probability, but gives
        modes in different units a common threshold, as a `curve` needs.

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
    reader: Reader | None = None,
) -> Model:
    """Whatever the user gave as a model, behind the uniform call."""
    if reader is not None and (isinstance(model, ModeSystem) or is_compiled(model)):
        raise TypeError(
            "system= is for a Python function or a CommandModel with several outputs, not for "
            f"{'rk.series or rk.parallel' if isinstance(model, ModeSystem) else 'a compiled model'}"
        )
    if isinstance(model, ModeSystem):
        return SystemModel(model, names, vectorized, criterion, tolerant)
    if isinstance(model, ExternalModel):
        solver_of(model).require_inputs(names)
        return PythonModel(model, names and (*names,), False, reader)  # element by element
    if is_compiled(model):
        return CompiledModel(model)
    if not callable(model):
        raise TypeError(f"model must be a function, not {type(model).__name__}")
    return PythonModel(model, names, vectorized, reader)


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
        self.tree, modes = laid_out(system)
        for mode in filter(is_output_name, modes):
            raise TypeError(
                f"the mode {mode!r} must be a function. For a model with several outputs, give "
                "the model first and this tree as system="
            )
        self._modes = [bind(mode, names, vectorized, criterion, tolerant) for mode in modes]
        self.vectorized = all(mode.vectorized for mode in self._modes)
        self.threaded = any(mode.threaded for mode in self._modes)
        self.order: Literal["C", "F"] = self._modes[0].order
        self.row: tuple[int, ...] = ()
        self._criterion, self._tolerant = criterion, tolerant

    def __call__(self, x: Floats, threads: int) -> Floats:
        table, error = self.table(x, threads)
        values = table if self.row else self.joined(table)
        if error is not None:
            raise Interrupted(values, error)
        return values

    def by_mode(self) -> "SystemModel":
        """The model that gives the table of the modes' values."""
        model = copy.copy(self)
        model.row = (len(self._modes),)
        return model

    def joined(self, table: Floats) -> Floats:
        return self.tree.values(table, self._criterion, self._tolerant)[()]

    def table(self, x: Floats, threads: int) -> tuple[Floats, Exception | None]:
        """After an error, the table ends before the sample that caused it."""
        table, error = np.empty((len(x), len(self._modes)), order="F"), None
        for column, mode in enumerate(self._modes):
            table[: len(x), column], first_error = run_model(mode, x, threads, self._tolerant)
            if first_error and not self._tolerant:
                x, error = x[: first_error[0]], first_error[1]
            if len(x) == 0:
                break
        return table[: len(x)], error
