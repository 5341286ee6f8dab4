"""Checking what a Python model returns: one value a sample, or several outputs."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.errors import ModelError
from relkit.problems.criterion import Criterion
from relkit.problems.tree import Tree

SCALAR_CURE = (
    "Write it with NumPy (np.sin, np.where, np.minimum, axis=1), or pass vectorized=False to "
    "Problem to get one sample a call."
)
_SEVERAL_CURE = (
    "If it has several outputs, say how they fail with system='series' or the like in Problem; "
    "separate functions are joined with rk.series or rk.parallel."
)


class Reader:
    """For a model with one value a sample."""

    row: tuple[int, ...] = ()

    def batch(self, output: Any, n: int) -> Floats:
        return as_values(output, n)

    def one(self, output: Any) -> Any:
        if isinstance(output, float):
            return output
        if np.size(output) != 1:
            raise ModelError(
                "With vectorized=False the model must return one number, but it returned shape "
                f"{np.shape(output)}. {_SEVERAL_CURE}"
            )
        return as_values(output, 1)[0]


class _OfOutputs(Reader):
    def one(self, output: Any) -> Any:
        return self.batch(output if hasattr(output, "items") else np.ma.ravel(output)[None], 1)[0]


class OutputTable(_OfOutputs):
    """These outputs, side by side. If `complete`, the model must have no other."""

    def __init__(self, names: Sequence[Hashable], complete: bool) -> None:
        self.names, self.complete, self.row = names, complete, (len(names),)

    def batch(self, output: Any, n: int) -> Floats:
        found = _outputs(output, n)
        missing = [name for name in self.names if name not in found]
        if self.complete and (missing or len(found) != len(self.names)):
            raise ModelError(
                f"The model returned the outputs {_listed(list(found))}, but earlier "
                f"{_listed(self.names)}. It must return the same ones for every sample."
            )
        if missing:
            raise ModelError(
                f"system names {missing[0]!r}, but the model's outputs are {_listed(list(found))}."
            )
        return np.column_stack([as_values(found[name], n) for name in self.names])


class JoinedOutputs(_OfOutputs):
    """The value of the system that these outputs form."""

    def __init__(
        self, table: OutputTable, tree: Tree, criterion: Criterion, tolerant: bool
    ) -> None:
        self.table, self.tree, self.settings = table, tree, (criterion, tolerant)

    def batch(self, output: Any, n: int) -> Floats:
        return self.tree.values(self.table.batch(output, n), *self.settings)[()]


class AllOutputs(_OfOutputs):
    """The value of the series or parallel system of all outputs, whichever they are."""

    def __init__(self, any_fails: bool, criterion: Criterion, tolerant: bool) -> None:
        self.any_fails, self.settings = any_fails, (criterion, tolerant)
        self._joined: JoinedOutputs | None = None

    def batch(self, output: Any, n: int) -> Floats:
        if self._joined is None:
            names = list(_outputs(output, n))
            tree = Tree.flat(self.any_fails, names)
            self._joined = JoinedOutputs(OutputTable(names, True), tree, *self.settings)
        return self._joined.batch(output, n)


class OutputsAre(ModelError):
    """No error: it carries the outputs' names back from wherever the model ran."""

    names: tuple[Hashable, ...]


class OutputNames(_OfOutputs):
    """Raises `OutputsAre`."""

    def batch(self, output: Any, n: int) -> Floats:
        answer = OutputsAre("the names of the model's outputs")
        answer.names = tuple(_outputs(output, n))
        raise answer


def _listed(names: Sequence[Hashable]) -> str:
    return ", ".join(map(repr, names[:12])) + (f" and {len(names) - 12} more" * (len(names) > 12))


def _outputs(output: Any, n: int) -> dict[Hashable, Any]:
    """By their names, or else by their positions."""
    if output is None:
        raise ModelError("The model returned None. Does it lack a return statement?")
    if hasattr(output, "items"):
        found = {_plain_name(key): values for key, values in output.items()}
    elif isinstance(output, tuple):  # but not a list, which might as well hold the samples' rows
        found = dict(enumerate(output))
    else:
        try:
            table = np.ma.asarray(output)
        except ValueError as error:
            raise ModelError(f"The model's outputs must be of equal length ({error}).") from error
        if table.ndim != 2 or len(table) != n:
            raise ModelError(
                "With system= the model must return a dict or a tuple of margins, or an array "
                f"(n, outputs) as np.column_stack gives it, but it returned shape {table.shape} "
                f"for {n} samples."
            )
        found = dict(enumerate(table.T if np.ma.is_masked(table) else table.data.T))
    if not found:
        raise ModelError("The model returned no output.")
    return found


def _plain_name(key: Any) -> Hashable:
    name = key.item() if isinstance(key, np.generic) else key
    if not isinstance(name, str | int | float):
        raise ModelError(f"The name of an output must be a string or a number, not {key!r}.")
    return name


def as_values(output: Any, n: int) -> Floats:
    """The model's output as `n` floats, with NaN where it is masked."""
    if type(output) is np.ndarray and output.shape == (n,) and output.dtype.char == "d":
        return output
    if output is None:
        raise ModelError("The model returned None. Does it lack a return statement?")
    if isinstance(output, Mapping):
        raise ModelError(f"The model returned a dict. {_SEVERAL_CURE}")
    try:
        values = np.asarray(output)
        if values.dtype.kind == "O":
            values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ModelError(f"The model must return one number per sample ({error}).") from error
    if values.dtype.kind == "b":
        raise ModelError(
            "The model returned booleans, which do not tell how near a sample is to failure. "
            "Return a margin instead: `R - S` for `R <= S`."
        )
    if values.dtype.kind not in "fiu":
        raise ModelError(f"The model must return real numbers, not {values.dtype.name}.")
    if values.size == 1 and n > 1:
        raise ModelError(f"The model returned one number for {n} samples. {SCALAR_CURE}")
    if values.size != n or (n > 1 and n not in values.shape):
        raise ModelError(
            f"The model returned shape {values.shape} for {n} samples, but must return one number "
            "for each. Unnamed inputs arrive as an array (n, d): input j is x[:, j]. "
            f"{_SEVERAL_CURE} {SCALAR_CURE}"
        )
    values = values.astype(np.float64, copy=False)
    if hasattr(output, "mask") and np.ma.is_masked(output):
        values = np.where(output.mask, np.nan, values)
    return values.reshape(n)
