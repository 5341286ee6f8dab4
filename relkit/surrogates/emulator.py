"""What stands in for a model: a process for each of its modes, joined as the modes are."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.inputs.space import Space
from relkit.problems.criterion import Criterion
from relkit.problems.tree import Tree
from relkit.results.archive import saved_as
from relkit.surrogates import forms
from relkit.surrogates.coordinates import Coordinates
from relkit.surrogates.process import Process
from relkit.surrogates.warps import Warp

# No limit state counts as known to better than this, in standard deviations of the inputs.
# A finite pool of samples could not resolve it, and it moves pf by about a hundredth.
_RESOLUTION = 0.002
_MARGINS = Criterion.of(None)


def joined(tree: Tree, table: Floats) -> Floats:
    """A system's margins from its modes'. A NaN counts only where the others do not decide."""
    return table[:, 0] if table.shape[1] == 1 else tree.values(table, _MARGINS, True)[()]


@saved_as(forms.LEARNT_MODE)
class Mode(NamedTuple):
    """`slope` is about how much the warped margin changes in a standard deviation, and
    `rounding` how far that may move its zero."""

    coordinates: str
    warp: Warp
    process: Process
    slope: float
    rounding: float = 0.0


class Prediction(NamedTuple):
    """Of warped margins over their slopes, for the mode that governs at each point."""

    mean: Floats
    doubt: Floats
    mode: Indices

    @property
    def z(self) -> Floats:
        """By how many standard deviations each point is safe."""
        return self.mean / self.doubt

    def failing(self, widened: float = 1.0) -> Floats:
        return special.ndtr(-self.z / widened)

    def at(self, rows: Indices) -> "Prediction":
        return Prediction(self.mean[rows], self.doubt[rows], self.mode[rows])


@saved_as(forms.EMULATOR)
@dataclass(frozen=True, eq=False)
class Emulator:
    space: Space
    tree: Tree
    modes: Sequence[Mode]

    def __post_init__(self) -> None:
        if any(len(mode.process.lengths) != self.space.dim for mode in self.modes):
            raise ValueError("the surrogate and its inputs do not match")

    @functools.cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.space)

    @functools.cached_property
    def _unscaled(self) -> Tree:
        return self.tree.rescaled(np.ones(len(self.modes)))

    def _tables(self, points: Callable[[str], Floats], threads: int, doubt: bool) -> Floats:
        """The means and the doubts, ``(2, n, modes)``."""
        given = {kind: points(kind) for kind in {mode.coordinates for mode in self.modes}}
        each = [
            np.array(mode.process.predict(given[mode.coordinates], threads, doubt)) / mode.slope
            for mode in self.modes
        ]
        tables = np.stack(each, axis=2)
        tables[1] = np.hypot(tables[1], self.floors)
        return tables

    @property
    def floors(self) -> Floats:
        """Each mode's least doubt, which is that of its rounding."""
        return np.array([mode.rounding / mode.slope for mode in self.modes])

    def by_mode(self, u: Floats, threads: int, doubt: bool = True) -> tuple[Floats, Floats]:
        means, doubts = self._tables(lambda k: self.coordinates.of(k, u, threads), threads, doubt)
        return means, np.hypot(doubts, _RESOLUTION)

    def governing(self, means: Floats, doubts: Floats) -> Prediction:
        z, rows = means / doubts, np.arange(len(means))
        mode = np.abs(z - joined(self._unscaled, z)[:, None]).argmin(axis=1)
        return Prediction(means[rows, mode], doubts[rows, mode], mode)

    def predict(self, u: Floats, threads: int) -> Prediction:
        return self.governing(*self.by_mode(u, threads))

    def guide(self, u: Floats, threads: int, shifts: Floats | float = 0.0) -> Floats:
        """For a search: margins with all modes in like units, less so many of their doubts."""
        means, doubts = self.by_mode(u, threads, bool(np.any(shifts)))
        return joined(self._unscaled, means - np.reshape(shifts, (-1, 1)) * doubts)

    def warped(self, table: Floats) -> Floats:
        """The model's own margins, as the predictions of them go."""
        pairs = zip(self.modes, table.T, strict=True)
        return np.column_stack([mode.warp(own) / mode.slope for mode, own in pairs])

    def unwarped(self, table: Floats) -> Floats:
        pairs = zip(self.modes, table.T, strict=True)
        return np.column_stack([mode.warp.undone(own * mode.slope) for mode, own in pairs])

    def margins(self, x: Floats, threads: int, shifts: Sequence[float]) -> Floats:
        """In the model's units at physical points: a row for each number of doubts added."""
        points = functools.partial(self.coordinates.of_physical, x=x)
        means, doubts = self._tables(points, threads, any(shifts))
        return np.array([joined(self.tree, self.unwarped(means + k * doubts)) for k in shifts])
