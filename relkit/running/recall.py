"""Finding a checkpoint's values again: by their samples, or by hashes of those."""

import functools

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices, Tags
from relkit.inputs.space import Space
from relkit.running.outages import failed_runs
from relkit.running.records import Contents

# Two samples are the same if each input differs by less than so many standard deviations, or by
# this share. That is far above what another processor or library changes, and far below any step
# of a gradient.
_SAME, _ROUNDING = 1e-9, 1e-15
# No input adds more to a sample's key, so that a heavy tail does not swallow the others.
_LARGEST_TERM = 1e3


def tags_of(u: Floats) -> Tags:
    """A hash of each row."""
    bits = np.ascontiguousarray(u).view(np.uint64)
    factors = (2 * np.arange(u.shape[1], dtype=np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    return ((bits ^ (bits >> np.uint64(31))) * factors).sum(axis=1, dtype=np.uint64)


def as_items(x: Floats) -> NDArray[np.void]:
    """Each row as one item, for comparing rows."""
    return np.ascontiguousarray(x).view(f"V{8 * x.shape[1] or 1}").ravel()


def telling(values: Floats, sign: float) -> Indices:
    """The first value, the one that lies deepest towards failure, and a failed run."""
    finite, failed = np.flatnonzero(np.isfinite(values)), np.flatnonzero(np.isnan(values))
    deepest = finite[np.argsort(sign * values[finite], kind="stable")[:1]]
    return np.unique(np.concatenate([finite[:1], deepest, failed[:1]]))


class BySample:
    """Each value is given out once. So a sample that is asked for again is run again, as it is
    without a checkpoint, and a model with noise of its own keeps that."""

    def __init__(self, contents: Contents) -> None:
        self.x, self.values = contents.samples()
        self.failed = failed_runs(self.values)
        self.unused, sizes = np.ones(len(self.x), bool), [len(block.x) for block in contents.blocks]
        self.studies = np.repeat(np.array([b.study for b in contents.blocks], np.intp), sizes)
        self.copied = np.repeat(np.array([block.copied for block in contents.blocks], bool), sizes)

    @functools.cached_property
    def _scales(self) -> tuple[Floats, Floats]:
        some = np.nan_to_num(self.x[:: 1 + len(self.x) // 1000]).clip(-1e300, 1e300)
        low, middle, high = np.quantile(some, [0.1, 0.5, 0.9], axis=0)
        spread = np.where(high > low, high - low, np.abs(middle) + (middle == 0))
        return middle, np.random.default_rng(0).uniform(1, 2, len(middle)) / spread.clip(1e-300)

    def _keys(self, x: Floats) -> Floats:
        """They rise with every input, in floating point too."""
        middle, weights = self._scales
        with np.errstate(all="ignore"):
            terms = np.ascontiguousarray((x - middle) * weights)
        return terms.clip(-_LARGEST_TERM, _LARGEST_TERM).sum(axis=1)

    @functools.cached_property
    def _sorted(self) -> tuple[Indices, Floats]:
        order = np.argsort(keys := self._keys(self.x), kind="stable")
        return order, keys[order]

    def take(self, space: Space, u: Floats, x: Floats) -> Indices:
        """The stored row of each sample, or -1."""
        found = np.full(len(x), -1)
        if not self.unused.any():
            return found
        (order, keys), (low, high) = self._sorted, _bounds(space, u, x)
        starts = keys.searchsorted(self._keys(low), "left")
        stops = keys.searchsorted(self._keys(high), "right")

        def fits(rows: Indices, asked: Indices | int) -> NDArray[np.bool_]:
            inside = (low[asked] <= self.x[rows]) & (self.x[rows] <= high[asked])
            return np.asarray(self.unused[rows] & inside.all(axis=1))

        single = np.flatnonzero(stops == starts + 1)
        single = single[fits(order[starts[single]], single)]
        rows, first = np.unique(order[starts[single]], return_index=True)
        found[single[first]], self.unused[rows] = rows, False
        several = np.flatnonzero(stops > starts + 1)
        groups = np.unique(as_items(x[several]), return_inverse=True)[1]
        several = several[np.argsort(groups, kind="stable")]
        for alike in np.split(several, np.flatnonzero(np.diff(np.sort(groups))) + 1):
            if len(alike):
                rows = order[starts[i := int(alike[0])] : stops[i]]
                rows = rows[fits(rows, i)]
                gaps = np.abs(np.nan_to_num(self.x[rows]) - np.nan_to_num(x[i])) @ self._scales[1]
                rows = rows[np.lexsort((rows, gaps, self.failed[rows]))[: len(alike)]]
                found[alike[: len(rows)]], self.unused[rows] = rows, False
        return found


def _bounds(space: Space, u: Floats, x: Floats) -> tuple[Floats, Floats]:
    slack = _ROUNDING * np.abs(np.nan_to_num(x))
    low, high = space.around(u, x, _SAME)
    return np.fmin(low, x - slack), np.fmax(high, x + slack)


class ByHash:
    """Values without their samples. They serve only the study that began the file.

    A run is deterministic, so each is found by its position in the run and a tag of its sample.
    """

    def __init__(self, contents: Contents, usable: bool) -> None:
        none = np.arange(0), np.empty(0), np.empty(0, np.uint64)
        parts = zip(none, *(contents.hashed if usable else ()), strict=True)
        positions, values, tags = (np.concatenate(each)[::-1] for each in parts)
        # Of two records for one sample, as after a failed run was mended, the later counts.
        self._keys, latest = np.unique(_keys(positions, tags), return_index=True)
        self.values, self._positions, self._tags = values[latest], positions[latest], tags[latest]
        self.unused, self._position = np.ones(len(latest), bool), 0
        self._recalled = self._probes = np.arange(0)

    def recall(self, tags: Tags, anywhere: bool = False) -> tuple[int, Floats, NDArray[np.bool_]]:
        """Take the next positions. Return the first, their values and which of those are known.

        An older release may have drawn the same samples at other positions. Where a tag alone tells
        the value, it may be found `anywhere`.
        """
        first, self._position = self._position, self._position + len(tags)
        if len(self._keys) == 0:
            return first, np.zeros(len(tags)), np.zeros(len(tags), bool)
        keys = _keys(np.arange(first, self._position), tags)
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        known = self._keys[places] == keys
        if anywhere:
            order = self._by_tag
            others = order[np.searchsorted(self._tags, tags, sorter=order).clip(max=len(order) - 1)]
            places = np.where(known, places, others)
            known = self._tags[places] == tags
        self.unused[places[known]] = False
        self._recalled = np.where(known, places, -1)
        return first, np.where(known, self.values[places], 0.0), known

    @functools.cached_property
    def _by_tag(self) -> Indices:
        return np.lexsort((self._positions, self._tags))

    @property
    def lost(self) -> int:
        return int(np.count_nonzero(~np.isin(self._tags[self.unused], self._tags[~self.unused])))

    def choose_probes(self, sign: float) -> None:
        order = np.argsort(self._positions, kind="stable")
        self._probes = order[telling(self.values[order], sign)]

    def probes(self) -> Indices:
        """Which of the values last recalled to compute again."""
        return np.flatnonzero(np.isin(self._recalled, self._probes))


def _keys(positions: Indices, tags: Tags) -> Tags:
    return tags + positions.astype(np.uint64) * np.uint64(0xBF58476D1CE4E5B9)
