"""Calling a Python function on a batch, and checking what it returns."""

import inspect
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from relkit._types import Floats
from relkit.errors import ModelError
from relkit.problems.outcomes import Interrupted

_SCALAR_CURE = (
    "Write it with NumPy (np.sin, np.where, np.minimum, axis=1), or pass vectorized=False to "
    "Problem to get one sample a call."
)
# What NumPy says when scalar code meets an array.
_SCALAR_SYMPTOMS = ("truth value of an array", "can be converted to Python scalars")


class PythonModel:
    """A Python function, with the columns of x that it takes and how it takes them."""

    threaded = False

    def __init__(
        self, function: Callable[..., Any], names: tuple[str, ...] | None, vectorized: bool
    ) -> None:
        self.function = function
        self.vectorized = vectorized
        self.columns = _declared_columns(function, names)
        # A named input is a column, which should be contiguous.
        self.order: Literal["C", "F"] = "F" if names and vectorized else "C"

    def __call__(self, x: Floats, threads: int) -> Floats:
        if not self.vectorized:
            return self._one_by_one(x)
        try:
            output = self._on_batch(x)
        except (TypeError, ValueError) as error:
            if any(symptom in str(error) for symptom in _SCALAR_SYMPTOMS):
                raise ModelError(
                    "The model is called with arrays but treats them as single numbers, as `if`, "
                    f"`max` and the math module do ({error}). {_SCALAR_CURE}"
                ) from error
            raise
        return _as_values(output, len(x))

    def unchecked(self, x: Floats) -> Any:
        """Whatever the function returns for one physical point."""
        return self._on_batch(x[None]) if self.vectorized else self._on_sample(x)

    def _one_by_one(self, x: Floats) -> Floats:
        values = np.full(len(x), np.nan)
        for i, row in enumerate(x):
            try:
                values[i] = _one_value(self._on_sample(row))
            except ModelError:
                raise
            except Exception as error:
                raise Interrupted(values[:i], error) from error
        return values

    def _on_batch(self, x: Floats) -> Any:
        if self.columns is None:
            return self.function(x)
        return self.function(**{name: x[:, j] for name, j in self.columns.items()})

    def _on_sample(self, x: Floats) -> Any:
        if self.columns is None:
            return self.function(x)
        values = x.tolist()
        return self.function(**{name: values[j] for name, j in self.columns.items()})


def _declared_columns(
    function: Callable[..., Any], names: tuple[str, ...] | None
) -> dict[str, int] | None:
    """The column of each named input that the function takes, or None for unnamed inputs."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None if names is None else {name: j for j, name in enumerate(names)}
    if names is None:
        try:
            signature.bind(None)
        except TypeError:
            raise TypeError(
                f"Unnamed inputs reach the model as one array, but its signature is {signature}. "
                "Let it take one argument, or name the inputs with a dict."
            ) from None
        return None

    parameters = signature.parameters.values()
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters)
    keywords = {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    columns = {name: j for j, name in enumerate(names) if takes_all or name in keywords}
    problem = None if columns else "it takes none of them"
    try:
        signature.bind(**columns)
    except TypeError as error:
        problem = str(error)
    if problem:
        raise TypeError(
            f"The inputs {', '.join(names)} reach the model by keyword, but its signature is "
            f"{signature}: {problem}. Name its arguments after the inputs, or give the inputs as "
            "a list to get one array."
        )
    return columns


def _one_value(output: Any) -> Any:
    if isinstance(output, float):
        return output
    if np.size(output) != 1:
        raise ModelError(
            "With vectorized=False the model must return one number, but it returned shape "
            f"{np.shape(output)}."
        )
    return _as_values(output, 1)[0]


def _as_values(output: Any, n: int) -> Floats:
    """The model's output as `n` floats, with NaN where it is masked."""
    if type(output) is np.ndarray and output.shape == (n,) and output.dtype.char == "d":
        return output
    if output is None:
        raise ModelError("The model returned None. Does it lack a return statement?")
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
        raise ModelError(f"The model returned one number for {n} samples. {_SCALAR_CURE}")
    if values.size != n or (n > 1 and n not in values.shape):
        raise ModelError(
            f"The model returned shape {values.shape} for {n} samples, but must return one number "
            "for each. Unnamed inputs arrive as an array (n, d): input j is x[:, j]. "
            "Join several failure modes with rk.series or rk.parallel. "
            f"{_SCALAR_CURE}"
        )
    values = values.astype(np.float64, copy=False)
    if hasattr(output, "mask") and np.ma.is_masked(output):
        values = np.where(output.mask, np.nan, values)
    return values.reshape(n)
