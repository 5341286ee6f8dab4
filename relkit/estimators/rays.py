"""Where straight lines through standard normal space are in failure."""

from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.estimators.run import Run

# The calls, on average for each line, that may follow those on the grid.
EXTRA_CALLS = 24
_TOLERANCE = 1e-4


class Segments(NamedTuple):
    """The stretches ``low < t < high`` of the lines that fail, sorted by line."""

    line: Indices
    low: Floats
    high: Floats


class Lines:
    """The lines ``origins + t * directions``. Beyond the grid, each stays as it is at its end."""

    def __init__(self, run: Run, origins: Floats, directions: Floats) -> None:
        self.run = run
        self.origins, self.directions = np.broadcast_arrays(origins, directions)
        self._allowance = EXTRA_CALLS * len(self.origins)

    def points(self, line: Indices, t: Floats) -> Floats:
        return self.origins[line] + t[:, None] * self.directions[line]

    def _margins(self, line: Indices, t: Floats) -> Floats:
        scores = self.run.gate.evaluate(self.points(line, t), np.arange(len(t)))
        return (scores - self.run.problem._limit).clip(-1e150, 1e150)

    def _spend(self, calls: int) -> bool:
        self._allowance -= calls
        return calls > 0 and self._allowance >= 0

    def failing(self, grid: Floats, at_first: float | None = None) -> Segments:
        """`grid` is evenly spaced. `at_first` is the margin at its first node, if all share it."""
        count, known = len(self.origins), at_first is not None
        line, t = np.repeat(np.arange(count), len(grid)), np.tile(grid, count)
        g = np.full(len(t), at_first or 0.0)
        unknown = t > grid[0] if known else slice(None)
        g[unknown] = self._margins(line[unknown], t[unknown])
        line, t, g = self._with_dips(line, t, g, grid)

        fails, same_line = g <= 0, np.diff(line) == 0
        crossing = np.flatnonzero((fails[:-1] != fails[1:]) & same_line)
        after = np.full(len(t), np.inf)  # where a node's state ends
        after[crossing] = self._roots(
            line[crossing], t[crossing], g[crossing], t[crossing + 1], g[crossing + 1]
        )
        ends = np.append(~same_line, True)
        ends[crossing] = True
        begins = np.append(True, ends[:-1])
        before = np.append(-np.inf, np.where(same_line, after[:-1], -np.inf))
        return Segments(line[begins & fails], before[begins & fails], after[ends & fails])

    def _with_dips(
        self, line: Indices, t: Floats, g: Floats, grid: Floats
    ) -> tuple[Indices, Floats, Floats]:
        """Add a node where a parabola through three of one sign comes near zero between them."""
        table = g.reshape(-1, len(grid))
        left, middle, right = (
            np.sign(table[:, 1:-1]) * table[:, i : len(grid) - 2 + i] for i in range(3)
        )
        which, node = np.nonzero((middle < left) & (middle <= right) & (middle > 0))
        left, middle, right = left[which, node], middle[which, node], right[which, node]
        offset = (left - right) / (2 * (left + right - 2 * middle))
        near = middle - (left - right) * offset / 4 < 0.7 * middle
        which, where = which[near], (grid[node + 1] + offset * (grid[1] - grid[0]))[near]
        if not self._spend(len(which)):
            return line, t, g
        line, t, g = (
            np.append(line, which),
            np.append(t, where),
            np.append(g, self._margins(which, where)),
        )
        order = np.lexsort((t, line))
        return line[order], t[order], g[order]

    def _roots(self, line: Indices, a: Floats, ga: Floats, b: Floats, gb: Floats) -> Floats:
        """Regula falsi on all brackets at once. Every third step bisects, for models that jump."""
        roots, open_ = a + (b - a) * ga / (ga - gb), np.arange(len(a))
        for iteration in range(1, 41):
            if not self._spend(len(open_)):
                break
            # A margin of exactly 0 may be the root, or a plateau that reaches beyond it.
            stuck = (iteration % 3 == 0) | (iteration > 3) & (ga * gb == 0)[open_]
            inside = roots.clip(a + _TOLERANCE, np.maximum(a, b - _TOLERANCE))
            trial = np.where(stuck, (a + b)[open_] / 2, inside[open_])
            g = self._margins(line[open_], trial)
            left = (g <= 0) == (ga[open_] <= 0)
            # A smooth model's margin falls with the distance to the root; a step's does not.
            distance = np.abs(g) * (b - a)[open_] / np.abs(gb - ga)[open_]
            a[open_[left]], ga[open_[left]] = trial[left], g[left]
            b[open_[~left]], gb[open_[~left]] = trial[~left], g[~left]
            roots = a + (b - a) * ga / (ga - gb)
            flat = (np.maximum(np.abs(ga), np.abs(gb))[open_] > 1e100) | (g == 0)
            done = ((distance < _TOLERANCE) & ~flat) | ((b - a)[open_] < 10 * _TOLERANCE)
            open_ = open_[~done]
        return roots
