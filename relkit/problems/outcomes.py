"""Running a model on a batch so that one bad sample does not spoil the others."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, Protocol

import numpy as np

from relkit._types import Floats, Indices
from relkit.errors import ModelError


class Model(Protocol):
    """A user's function behind a uniform call: points ``(n, d)`` in, ``(n, *row)`` floats out."""

    vectorized: bool
    threaded: bool  # whether it makes use of `threads`
    order: Literal["C", "F"]
    row: tuple[int, ...]  # empty for one value a sample

    def __call__(self, x: Floats, threads: int) -> Floats: ...


class Outcome(NamedTuple):
    """`values` has NaN where the model raised or returned NaN, or was not tried."""

    values: Floats
    first_error: tuple[int, Exception] | None = None  # a sample that raised, and what


class Interrupted(Exception):
    """A model that can tell which sample it was raised `error`, after giving these values."""

    def __init__(self, values: Floats, error: Exception) -> None:
        super().__init__(values, error)
        self.values, self.error = values, error


def culprits(
    call: Callable[[Indices], object], samples: Indices, error: Exception
) -> Iterator[tuple[int, Exception]]:
    """By bisection, each of the samples on which `call` raises, after it raised `error` on all."""
    if len(samples) == 1:
        yield int(samples[0]), error
        return
    innocent = True
    for half in np.array_split(samples, 2):
        try:
            call(half)
        except ModelError:
            raise
        except Exception as again:
            innocent = False
            yield from culprits(call, half, again)
    if innocent:
        raise ModelError(
            f"The model raised {error!r} on a batch of {len(samples)} samples, but on neither half "
            "of it. If it cannot take batches, or fails now and then by chance, pass "
            "vectorized=False to Problem, or a smaller batch_size."
        ) from error


def run_model(model: Model, x: Floats, threads: int, thorough: bool) -> Outcome:
    try:  # a model may overwrite its argument, or reuse its result
        return Outcome(model(x.copy(model.order), threads).copy())
    except ModelError:
        raise
    except Exception as error:
        return after_error(model, x, error, thorough)


def after_error(model: Model, x: Floats, error: Exception, thorough: bool) -> Outcome:
    """Unless `thorough`, stop at the first bad sample."""
    values, first_error = np.full((len(x), *model.row), np.nan), None
    start = 0
    while isinstance(error, Interrupted):  # it names the sample itself, so nothing is run twice
        values[start : start + len(error.values)] = error.values
        first_error, start = (
            first_error or (start + len(error.values), error.error),
            start + len(error.values) + 1,
        )
        try:
            if thorough and start < len(x):
                values[start:] = model(x[start:].copy(), 1)
            return Outcome(values, first_error)
        except Interrupted as again:
            error = again

    def call(rows: Indices) -> None:
        values[rows] = model(np.asarray(x[rows], order=model.order), 1)

    for found in culprits(call, np.arange(len(x)), error):
        first_error = first_error or found
        if not thorough:
            break
    return Outcome(values, first_error)
