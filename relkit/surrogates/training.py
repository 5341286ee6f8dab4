"""Keeping an emulator fitted as calls come in, at a cost that stays small beside theirs."""

import contextlib
import functools
from typing import Any

import numpy as np

from relkit._types import Floats, Indices
from relkit.problems.tree import Tree
from relkit.surrogates.calls import Calls
from relkit.surrogates.coordinates import Coordinates
from relkit.surrogates.emulator import Emulator, Mode
from relkit.surrogates.fitting import Fit, fitted

MOST_POINTS = 500
# Lengths are chosen again once the points have grown by this factor.
_GROWTH = 1.3
# A variant is dropped when it is so much less likely than the best, in logs.
_HOPELESS = 25.0
# A process needs so many more values than it has inputs.
_SPARE_POINTS = 4
# So many distinct values nearest to the limit show the step of rounded output.
_TREADS = 5


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_algebra() -> contextlib.AbstractContextManager[Any]:
    """BLAS rounds otherwise on more threads, and the points called would then differ."""
    return _controller().limit(limits=1, user_api="blas")


class Trainer:
    """For each mode it keeps the variants still in the running: coordinates, and a kernel."""

    def __init__(self, calls: Calls) -> None:
        self._calls, self._coordinates = calls, Coordinates(calls.run.space)
        variants = [(k, g) for k in self._coordinates.distinct_kinds for g in (False, True)]
        self._fits: list[dict[tuple[str, bool], Fit | None]] = [
            dict.fromkeys(variants) for _ in calls.table.T
        ]
        self._size_when_whole = 0

    def emulator(self, rows: Indices) -> Emulator | None:
        """From these calls. None if some mode has too few values among them."""
        calls = self._calls
        whole = len(rows) >= _GROWTH * self._size_when_whole
        if whole:
            self._size_when_whole = len(rows)
        points = {
            k: self._coordinates.of(k, calls.u[rows]) for k in self._coordinates.distinct_kinds
        }
        modes = []
        steps = rounding_steps(calls.table)
        for fits, margins, step in zip(self._fits, calls.table[rows].T, steps, strict=True):
            usable = np.abs(margins) < 1e150
            if usable.sum() < calls.u.shape[1] + _SPARE_POINTS:
                self._size_when_whole = 0
                return None
            mode = _mode(fits, {k: p[usable] for k, p in points.items()}, margins[usable], whole)
            rounding = float(np.ptp(mode.warp(step * np.array([-0.25, 0.25]))))
            modes.append(mode._replace(rounding=rounding))
        return Emulator(calls.run.space, _by_position(calls.tree), modes)


def rounding_steps(table: Floats) -> Floats:
    """For each mode, the step between its values if those near the limit repeat; else 0.

    Such errors are no noise: all along the limit state they have one sign, and calls there seem
    to confirm a surrogate that is half a step off.
    """
    steps = np.zeros(table.shape[1])
    for j, column in enumerate(table.T):
        values, counts = np.unique(column[np.abs(column) < 1e150], return_counts=True)
        near = np.sort(np.argsort(np.abs(values), kind="stable")[:_TREADS])
        if len(near) > 1 and counts[near].max() > 1:
            steps[j] = np.diff(values[near]).min()
    return steps


def _by_position(tree: Tree) -> Tree:
    """Without its labels, which may be anything and could not all be saved."""
    parts = [_by_position(part) if isinstance(part, Tree) else part for part in tree.parts]
    return Tree(tree.any_fails, list(range(len(parts))), parts, tree.scales)


def _mode(
    fits: dict[tuple[str, bool], Fit | None],
    points: dict[str, Floats],
    margins: Floats,
    whole: bool,
) -> Mode:
    """Leaves `fits` with the likeliest variant first."""
    new = {
        variant: fitted(points[variant[0]], margins, variant[1], fits[variant], whole)
        for variant in list(fits)[: None if whole else 1]
    }
    ranked = sorted(new, key=lambda variant: new[variant].misfit)
    best = new[ranked[0]]
    if whole:
        fits.clear()
    fits |= {v: new[v] for v in ranked if new[v].misfit <= best.misfit + _HOPELESS}
    targets = best.process.targets
    spread = np.std(targets) / np.sqrt(np.var(best.process.points, axis=0).mean() or 1)
    return Mode(ranked[0][0], best.warp, best.process, float(spread or abs(targets[0]) or 1))
