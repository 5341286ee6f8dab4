"""How a load's strength changes in time."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.dynamics import batches

# A function is called at no more times than this. With so many steps, its edges hardly matter.
_MOST_CALLS = 2**18


@dataclass(frozen=True)
class RiseHoldDecay:
    """An earthquake envelope, with all times in seconds (Oswald 2008, 4.17).

    It grows as ``(t / rise)**2``, stays at 1 for the time `hold`, and then falls as
    ``exp(-(elapsed / decay)**2 / 2)``.
    """

    rise: float = 4.0
    hold: float = 20.0
    decay: float = 1.0

    def __post_init__(self) -> None:
        for name in ("rise", "hold", "decay"):
            batches.check_field(
                self, name, _checks.non_negative if name == "hold" else _checks.positive
            )

    def __call__(self, t: ArrayLike) -> Floats:
        times = _checks.array("t", t)
        if any(np.ndim(each) for each in (self.rise, self.hold, self.decay)):
            times = times[..., None]
        late = np.maximum(times - self.rise - self.hold, 0) / self.decay
        return np.minimum(times / self.rise, 1) ** 2 * np.exp(-(late**2) / 2)


def envelope_at(function: Callable[[Any], Any], times: Floats, at_once: bool) -> Any:
    """One time at a call, so that the function may use `if`. `at_once` may change the last bits."""
    if at_once and type(function) is RiseHoldDecay:
        return function(times)
    return [function(t) for t in times.tolist()]


def shaped(envelope: Any, steps: int, loads: int) -> Floats:
    """``(..., steps, loads or 1)``"""
    values, shape = batches.read("envelope", envelope)
    if shape not in ((steps,), (steps, 1), (steps, loads)):
        raise ValueError(f"envelope needs a value for each of the {steps} times, not shape {shape}")
    if not values.any():
        raise ValueError("envelope is zero at all times")
    return values if len(shape) == 2 else values[..., None]


@dataclass(frozen=True, eq=False)
class Envelope:
    """A user's function, with the `values` that it gave at the `times`. Finer steps ask again."""

    function: Callable[[Any], Any] | None
    times: Floats
    values: Floats
    batch: batches.Batch | None
    finer: int = 1  # than the times, its load already is
    known: dict[int, Floats | None] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """A load can go to another process even if its function cannot."""
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"function": None}
        return vars(self)

    def after(self, finer: int) -> "Envelope":
        return replace(self, finer=self.finer * finer)

    def refined(self, finer: int) -> Floats | None:
        """None if the function serves at its own times only, or no longer gives the same there."""
        if (finer := finer * self.finer) not in self.known:
            self.known[finer] = self._evaluated(finer)
        return self.known[finer]

    def _evaluated(self, finer: int) -> Floats | None:
        count = (len(self.times) - 1) * finer + 1
        if self.function is None or count > _MOST_CALLS:
            return None
        times = np.interp(np.arange(count) / finer, np.arange(len(self.times)), self.times)
        if self.batch is not None and count == self.batch.size:
            return None
        try:
            with batches.building(self.batch):
                values = shaped(
                    envelope_at(self.function, times, True), count, self.values.shape[-1]
                )
        except (ArithmeticError, LookupError, TypeError, ValueError):
            return None
        return values if np.allclose(values[..., ::finer, :], self.values, 1e-9, 0) else None
