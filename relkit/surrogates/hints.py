"""Following up on calls at which some mode is a little worse than was foretold.

A mode that acts in one case, such as a resonance, shows a trace there long before it fails. So from
such a call each input in turn goes far out, while the others keep the case.
"""

import numpy as np

from relkit._types import Floats, Indices
from relkit.surrogates.learning import Learner
from relkit.surrogates.places import Places
from relkit.surrogates.training import serial_algebra

# A hint is a drop below the forecast, as a share of the margin. It counts in full from so many
# doubts. The clearest is followed if it is faint, and so many more while they are plain.
_DOUBTS, _FAINT, _PLAIN, _MOST = 4.0, 0.008, 0.02, 4
# A faint one turns out plain if one of its own scouts drops so far.
_CLEAR = 0.2
# With more inputs, following a faint hint would take too many of a smooth model's calls.
_FAINT_UP_TO, _LEAST_RESERVE = 12, 15
# Inputs go far out alone, and so many of the most harmful then go together.
_TOGETHER = 3
# A failure is a surprise if it was foretold safe by so many doubts.
_SURPRISE = 2.5


class Hints:
    """Points are called only where a failure would be news. `rows` are the calls made."""

    def __init__(self, learner: Learner, places: Places) -> None:
        self._learner, self._calls, self._places = learner, learner.calls, places
        self.rows: Indices = np.arange(0)
        self._used: Indices = np.arange(0)
        self._followed = 0

    @property
    def reserve(self) -> int:
        """The calls that a smooth model's hints take."""
        dim = self._calls.u.shape[1]
        return max(2 * dim + _TOGETHER, _LEAST_RESERVE) if dim <= _FAINT_UP_TO else 0

    @property
    def lessons(self) -> Indices:
        """The hints and their calls, if any failed that the emulator is sure to be safe."""
        calls, emulator = self._calls, self._learner.emulator
        assert emulator is not None
        rows = np.setdiff1d(np.append(self._used, self.rows), self._learner.rows)
        with serial_algebra():
            z = emulator.predict(calls.u[rows], calls.run.gate.threads).z
        return rows if np.any(calls.fails(rows) & (z > _SURPRISE)) else rows[:0]

    def follow(self, among: Indices, faint: bool) -> bool:
        """Those among these calls, until the model fails. Whether any was plain."""
        calls, plain = self._calls, False
        while self._followed < _MOST and calls.room > 2 * calls.u.shape[1] + _TOGETHER:
            sizes = np.zeros(calls.table.shape)
            sizes[among] = self._sizes()[among]
            sizes[self._used] = 0
            row, mode = np.unravel_index(sizes.argmax(), sizes.shape)
            least = _FAINT if faint and self.reserve and not self._followed else _PLAIN
            if sizes[row, mode] < least:
                break
            plain |= bool(sizes[row, mode] >= _PLAIN)
            self._followed, self._used = self._followed + 1, np.append(self._used, row)
            self.rows = np.append(
                self.rows, new := self._around(int(row), int(mode), self._places.edge)
            )
            plain |= bool(self._sizes()[new].max(initial=0) >= _CLEAR)
            if calls.fails(new).any():
                break
        return plain

    def try_from(self, u: Floats) -> Indices:
        """Follow a point that has not been called yet. Returns the new calls."""
        calls, before = self._calls, len(self._calls)
        if calls.room > 2 * len(u) + _TOGETHER + 1:
            row = int(calls.call(u[None], likely=False)[0])
            mode = int(self._sizes()[row].argmax())
            self._used = np.append(self._used, row)
            self.rows = np.append(self.rows, self._around(row, mode, self._places.edge))
        return np.arange(before, len(calls))

    def _sizes(self) -> Floats:
        """For each call and mode."""
        emulator, table = self._learner.emulator, self._calls.table
        assert emulator is not None
        means, doubts = self._learner.foretold()
        z = (means - emulator.warped(table)) / doubts
        foretold = emulator.unwarped(means)
        usual = np.nanmedian(np.abs(table), axis=0)
        with np.errstate(all="ignore"):
            shares = (foretold - table) / np.maximum(np.abs(foretold), usual)
        sizes = np.nan_to_num(shares, posinf=0, neginf=0) * (np.nan_to_num(z) / _DOUBTS).clip(0, 1)
        return np.where(table > 0, sizes, 0)

    def _around(self, row: int, mode: int, far: float) -> Indices:
        calls, u = self._calls, self._calls.u[row]
        axes, places = np.tile(np.arange(len(u)), 2), np.repeat([far, -far], len(u))
        points = np.tile(u, (len(axes), 1))
        points[np.arange(len(axes)), axes] = places
        news = self._places.is_news(points)
        rows = calls.call(points[news], likely=False) if news.any() else np.arange(0)
        harm = np.nan_to_num(calls.table[row, mode] - calls.table[rows, mode], posinf=0, neginf=0)
        together = np.tile(u, (_TOGETHER, 1))
        for rank, k in enumerate(np.argsort(-harm, kind="stable")[: _TOGETHER + 1].tolist()):
            if harm[k] > 0:
                counts = np.arange(max(rank - 1, 0), _TOGETHER)
                together[counts, axes[news][k]] = places[news][k] / (counts + 2) ** 0.4
        together = np.unique(together[self._places.is_news(together)], axis=0)
        together = np.vstack([together, self._places.short_of_known(u)])
        if calls.fails(rows).any() or len(together) == 0:
            return rows
        return np.append(rows, calls.call(together, likely=False))
