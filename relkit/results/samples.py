"""Weighted failure samples, as users see them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.inputs.names import places_of
from relkit.results import forms, text
from relkit.results.archive import saved_as
from relkit.results.failures import Failures


@saved_as(forms.FAILURE_SAMPLES)
@dataclass(frozen=True, eq=False)
class FailureSamples:
    """A weighted sample of the inputs that fail. ``samples["R"]`` is one input's column.

    Attributes
    ----------
    x : ndarray of shape (m, d)
        Points in physical space.
    weights : ndarray of shape (m,)
        They sum to `pf`.
    names : tuple of str, or None for unnamed inputs
    """

    weights: Floats
    _failures: Failures

    @property
    def x(self) -> Floats:
        return self._failures.x

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._failures.space.names

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, name: str) -> Floats:
        names = self.names or ()
        if name in (places := places_of(names)):
            return places[name].of(self.x)
        if name not in names:
            raise KeyError(f"no input is named {name!r}; the names are {self.names and (*places,)}")
        return self.x[:, names.index(name)]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a column for each input, and then the `weights` as "pf share"."""
        columns = list(self._failures.space.labels)
        return text.frame(np.column_stack([self.x, self.weights]), [*columns, "pf share"])

    def __repr__(self) -> str:
        return f"<{len(self)} failure samples of {self._failures.space.width} inputs>"


def failures_in(samples: FailureSamples) -> Failures:
    return samples._failures  # noqa: SLF001
