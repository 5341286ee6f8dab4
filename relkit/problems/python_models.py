"""Calling a Python function on a batch."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from relkit._types import Floats
from relkit.errors import ModelError
from relkit.inputs.names import Place, places_of
from relkit.problems.outcomes import Interrupted
from relkit.problems.readers import SCALAR_CURE, Reader

# What NumPy says when scalar code meets an array.
_SCALAR_SYMPTOMS = ("truth value of an array", "can be converted to Python scalars")


class PythonModel:
    """A Python function, with the columns of x that it takes and how it takes them."""

    threaded = False

    def __init__(
        self,
        function: Callable[..., Any],
        names: tuple[str, ...] | None,
        vectorized: bool,
        reader: Reader | None = None,
    ) -> None:
        self.function, self.reader = function, reader or Reader()
        self.row = self.reader.row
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
                    f"`max` and the math module do ({error}). {SCALAR_CURE}"
                ) from error
            raise
        except IndexError:
            if self.columns is None and len(x) < x.shape[1]:
                self._refuse_rows_for_inputs(x)
            raise
        return self.reader.batch(output, len(x))

    def _refuse_rows_for_inputs(self, x: Floats) -> None:
        """Code that takes x[j] for input j gives one value an input, once there are rows enough."""
        try:
            output = self.function(np.repeat(x[:1], x.shape[1] + 1, axis=0))
        except Exception:
            return
        self.reader.batch(output, x.shape[1] + 1)

    def unchecked(self, x: Floats) -> Any:
        """Whatever the function returns for one physical point."""
        return self._on_batch(x[None]) if self.vectorized else self._on_sample(x)

    def _one_by_one(self, x: Floats) -> Floats:
        values = np.full((len(x), *self.row), np.nan)
        for i, row in enumerate(x):
            try:
                values[i] = self.reader.one(self._on_sample(row))
            except ModelError:
                raise
            except Exception as error:
                raise Interrupted(values[:i], error) from error
        return values

    def _on_batch(self, x: Floats) -> Any:
        if self.columns is None:
            return self.function(x)
        return self.function(**{name: place.of(x) for name, place in self.columns.items()})

    def _on_sample(self, x: Floats) -> Any:
        if self.columns is None:
            return self.function(x)
        values = x.tolist()
        return self.function(
            **{
                name: at.of(x) if at.shape else values[at.start]
                for name, at in self.columns.items()
            }
        )


def taken_by(signature: inspect.Signature, places: Mapping[str, Place]) -> dict[str, Place]:
    """Those of the named inputs that a function accepts by keyword."""
    parameters = signature.parameters.values()
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters)
    keywords = {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return {name: at for name, at in places.items() if takes_all or name in keywords}


def _declared_columns(
    function: Callable[..., Any], names: tuple[str, ...] | None
) -> Mapping[str, Place] | None:
    """The place of each named input that the function takes, or None for unnamed inputs."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None if names is None else places_of(names)
    if names is None:
        try:
            signature.bind(None)
        except TypeError:
            raise TypeError(
                f"Unnamed inputs reach the model as one array, but its signature is {signature}. "
                "Let it take one argument, or name the inputs with a dict."
            ) from None
        return None

    places = places_of(names)
    columns = taken_by(signature, places)
    problem = None if columns else "it takes none of them"
    try:
        signature.bind(**columns)
    except TypeError as error:
        problem = str(error)
    if problem:
        raise TypeError(
            f"The inputs {', '.join(places)} reach the model by keyword, but its signature is "
            f"{signature}: {problem}. Name its arguments after the inputs, or give the inputs as "
            "a list to get one array."
        )
    return columns
