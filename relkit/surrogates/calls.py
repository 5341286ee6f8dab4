"""The points at which a dear model is known, with its modes' margins there."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relkit import _checks
from relkit._types import Floats, Indices
from relkit.inputs.labels import axes_of, is_default, listed, shown
from relkit.inputs.names import by_element
from relkit.inputs.space import Space
from relkit.problems.problem import Problem, definition_of
from relkit.problems.systems import externals_in
from relkit.problems.tree import Tree
from relkit.running.executors import workers_of
from relkit.running.journal import settings_in
from relkit.running.run import Run
from relkit.surrogates.emulator import joined

# A round of more would leave the surrogate too few rounds to learn in.
_LARGEST_BATCH, _LARGEST_DEFAULT = 200, 64
_ROUNDING = 1e-12


def batch_for(
    problem: Problem, batch: int | None, executor: Any, checkpoint: Any, method: str
) -> int:
    """By default, that of the run that is resumed: other batches would call other points."""
    if batch is not None:
        return _checks.count("batch", batch, maximum=_LARGEST_BATCH)
    if (stored := (settings_in(checkpoint, method) or {}).get("batch", "")).isdigit():
        return int(stored)
    if executor is not None:
        return min(workers_of(executor), _LARGEST_DEFAULT)
    commands = externals_in(definition_of(problem).function)
    return min(max((command.jobs for command in commands), default=1), _LARGEST_DEFAULT)


class Calls:
    """A failed run's margin is NaN. The first `given` rows are the user's own runs."""

    def __init__(self, run: Run, batch: int, known: Any) -> None:
        self.run, self.batch = run, batch
        self.u: Floats = np.empty((0, run.space.dim))
        if known is not None:
            if not (isinstance(known, tuple | list) and len(known) == 2):
                raise TypeError("known must be a pair (x, values)")
            self.u = _known_points(run.space, known[0])
        self.tree = run.gate.tree() or Tree.flat(True, [0])
        self.table: Floats = np.empty((0, len(self.tree.modes())))
        if known is not None:
            values = _known_values(self.tree, known[1], len(self.u))
            self.table = run.gate.margins(run.gate.values(values))
        self.resumed = 0  # how many of the given ones a checkpoint had
        journal = run.gate.services.journal
        if journal is not None and len((own := _of_this_problem(run.space, *journal.known()))[0]):
            self.u = np.vstack([self.u, run.space.decorrelated(run.space.latent(own[0]))])
            self.table = np.vstack([self.table, run.gate.margins(run.gate.values(own[1]))])
            self.resumed, run.max_evals = len(own[0]), max(run.max_evals - len(own[0]), 1)
        self.given = len(self.u)

    def __len__(self) -> int:
        return len(self.u)

    @property
    def room(self) -> float:
        return self.run.max_evals - self.run.gate.n_evals

    def rounded(self, count: float) -> int:
        """Up to whole batches, as far as the budget goes."""
        return int(min(math.ceil(count / self.batch) * self.batch, self.room))

    def call(self, u: Floats, likely: bool) -> Indices:
        """Returns the new rows. A failed run that the problem does not allow for is an error only
        at `likely` points, or if no run has yet succeeded."""
        table, gate = self.run.gate.probe_modes(u), self.run.gate
        self.u, self.table = np.vstack([self.u, u]), np.vstack([self.table, table])
        rows = np.arange(len(self) - len(u), len(self))
        failed = np.isnan(self.margins(rows))
        fatal = failed.any() and (likely or np.isnan(self.margins()).all())
        if fatal and self.run.definition.on_error == "raise":
            gate.scores(u[failed][:1])  # which says why
        return rows

    def margins(self, rows: Indices | slice = slice(None)) -> Floats:
        return joined(self.tree, self.table[rows])

    @property
    def has_plateau(self) -> bool:
        """Whether some mode mostly has one safe value, and drops from it, as once a gap closes."""
        usual = np.sort(self.table, axis=0)[len(self) // 2]
        mostly = 2 * np.count_nonzero(self.table == usual, axis=0) > len(self)
        return bool(np.any(mostly & (usual > 0) & np.any(self.table < usual, axis=0)))

    def fails(self, rows: Indices | slice = slice(None)) -> NDArray[np.bool_]:
        margins = self.margins(rows)
        return np.where(np.isnan(margins), self.run.definition.on_error == "fail", margins <= 0)


def _of_this_problem(space: Space, x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A checkpoint may hold runs with other constants, or of other distributions."""
    low, high = np.transpose(
        [(law.mean,) * 2 if law.constant else law.support for law in space.laws]
    )
    own = np.all((np.isclose(x, low, _ROUNDING, 0) | ((low <= x) & (x <= high))), axis=1)
    return x[own], values[own]


def physical_points(space: Space, name: str, x: Any) -> Floats:
    """A user's points, as a table or a dict of columns. Constants must have their values."""
    if isinstance(x, Mapping):
        x = by_element(name, x, space.labels)
        defaults = {
            label: law.mean if law.constant else 0.0
            for label, law in zip(space.labels, space.laws, strict=True)
        }
        if unknown := [label for label in x if label not in defaults]:
            raise ValueError(f"{name} names {shown(unknown)}, which are not inputs")
        if missing := [space.labels[j] for j in sorted(space.varying) if space.labels[j] not in x]:
            raise ValueError(f"{name} lacks the inputs {shown(missing)}")
        columns = [_checks.array(f"{name}[{k!r}]", x.get(k, own)) for k, own in defaults.items()]
        if len({column.shape for column in columns} - {()}) > 1:
            raise ValueError(f"the columns of {name} must be equally long")
        x = np.stack(np.broadcast_arrays(*columns), axis=-1)
    x = space.checked(name, x)
    for j in np.setdiff1d(np.arange(space.width), space.varying).tolist():
        if not np.allclose(x[..., j], constant := space.laws[j].mean, rtol=1e-6, atol=0):
            raise ValueError(
                f"{name} has points at which the constant {space.labels[j]!r} is not {constant:g}, "
                "so they are of another problem"
            )
    return np.asarray(x)


def _known_points(space: Space, x: Any) -> Floats:
    x = physical_points(space, "known's x", x)
    if x.ndim != 2:
        raise ValueError(f"known's x must have shape (n, {space.width}), not {x.shape}")
    return space.standard(x, "known's x") if len(x) else np.empty((0, space.dim))


def _known_values(tree: Tree, values: Any, count: int) -> Floats:
    names = [name for _, name in sorted(_labels(tree).items())]
    if len(names) > 1 and not is_default(columns := listed(axes_of(values)[1])):
        values = {name: values[name] for name in columns or ()}
    if isinstance(values, Mapping):
        if len(set(names)) < len(names):
            raise ValueError("the modes' names are not distinct, so give known's values as a table")
        if missing := [name for name in names if name not in values]:
            raise ValueError(f"known's values lack the modes {shown(missing)}")
        each = [_numbers(values[name]) for name in names]
        if any(own.shape != (count,) for own in each):
            raise ValueError(f"known's values must have {count} numbers for each mode")
        return np.column_stack(each)
    table = _numbers(values)
    if table.shape != (count, len(names)) and (len(names) > 1 or table.shape != (count,)):
        shape = f"({count}, {len(names)}), a column for each mode" if names[1:] else f"({count},)"
        raise ValueError(f"known's values must have shape {shape}, not {table.shape}")
    return table.reshape(count, len(names))


def _numbers(values: Any) -> Floats:
    """NaN stands for a failed run."""
    try:
        return np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError("known's values must be numbers, with NaN for a failed run") from None


def _labels(tree: Tree) -> dict[int, Any]:
    found: dict[int, Any] = {}
    for label, part in zip(tree.labels, tree.parts, strict=True):
        found |= _labels(part) if isinstance(part, Tree) else {part: label}
    return found
