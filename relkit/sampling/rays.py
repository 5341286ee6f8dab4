"""Where straight lines through standard normal space are in failure."""

from typing import Any, NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.running.run import Run

# The calls, on average for each line, that may follow those on the grid.
EXTRA_CALLS = 24
_TOLERANCE, _ROUGH = 2e-4, 0.02


class Segments(NamedTuple):
    """The stretches ``low < t < high`` of the lines that fail, sorted by line."""

    line: Indices
    low: Floats
    high: Floats

    def missed(self, grid: Floats) -> Floats:
        """For each, how many like it the grid has stepped over. One that it has itself stepped
        over, and that was found all the same, counts as -1."""
        share = (self.high - self.low).clip(_TOLERANCE) / (grid[1] - grid[0])
        on_grid = grid.searchsorted(self.high, "right") > grid.searchsorted(self.low)
        return np.where(share < 1, on_grid / share - 1, 0.0)


class Lines:
    """The lines ``origins + t * directions``. Beyond the grid, each stays as it is at its end."""

    def __init__(self, run: Run, origins: Floats, directions: Floats) -> None:
        self.run = run
        self.origins, self.directions = np.broadcast_arrays(origins, directions)
        self._allowance = EXTRA_CALLS * len(self.origins)
        # Failed runs that would stop the run if they could matter: their lines and places.
        self.undefined: list[tuple[int, float]] = []
        self.grid: Floats = np.empty(0)
        self.missed: Floats = np.zeros(len(self.origins))  # as a share of each line's failure
        self.unresolved = 0  # crossings for which the calls did not suffice

    def points(self, line: Indices, t: Floats) -> Floats:
        return self.origins[line] + t[:, None] * self.directions[line]

    def _margins(self, line: Indices, t: Floats) -> Floats:
        gate = self.run.gate
        if self.run.definition.on_error != "raise":
            return gate.margins(gate.scores(self.points(line, t))).clip(-1e150, 1e150)
        margins = gate.probe(self.points(line, t))
        failed = np.isnan(margins)
        self.undefined += zip(line[failed].tolist(), t[failed].tolist(), strict=True)
        return np.where(failed, -np.inf, margins).clip(-1e150, 1e150)

    def _spend(self, calls: int) -> bool:
        self._allowance -= calls
        return calls > 0 and self._allowance >= 0

    def failing(self, grid: Floats, at_first: float | None = None) -> Segments:
        """`grid` is evenly spaced. `at_first` is the margin at its first node, if all share it."""
        self.grid = grid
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
        offset = (left - right) / (2 * ((left - middle) + (right - middle)))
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
        """Narrow all brackets at once. Only their width tells, as margins may jump or explode."""
        from scipy.optimize.elementwise import find_root

        if len(line) == 0:
            return a
        low, high, at_low, at_high = a.copy(), b.copy(), ga.copy(), gb.copy()

        def margin(t: Floats, numbers: Floats) -> Floats:
            i = numbers.astype(np.intp)
            g, new = np.where(t == a[i], ga[i], gb[i]), (t != a[i]) & (t != b[i])
            if new.any() and not self._spend(int(new.sum())):
                return np.full(len(t), np.nan)  # which ends the search
            g[new] = self._margins(line[i[new]], t[new])
            left = (g <= 0) == (ga[i] <= 0)
            low[i[left]], at_low[i[left]] = t[left], g[left]
            high[i[~left]], at_high[i[~left]] = t[~left], g[~left]
            # A margin of exactly 0 may be the root, or a plateau that reaches beyond it.
            return np.where(g == 0, -1e-300, g)

        tolerances: Any = {"xatol": _TOLERANCE, "xrtol": 0.0, "fatol": 0.0}
        find_root(margin, (a, b), args=(np.arange(len(a)),), tolerances=tolerances, maxiter=50)
        self.unresolved = int(np.count_nonzero(high - low > _ROUGH))
        return low + (high - low) * at_low / (at_low - at_high)
