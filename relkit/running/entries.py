"""One batch of a static problem in its checkpoint."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.inputs.space import Space
from relkit.running.journal import Journal
from relkit.running.outages import failed_runs
from relkit.running.recall import tags_of


class Entries:
    """It fills in `values`, and stores from them. Unless they are `complete`, with all the model's
    outputs, they go by hashes."""

    def __init__(
        self, journal: Journal, space: Space, u: Floats, values: Floats, complete: bool
    ) -> None:
        self._journal, self._space, self._u, self._complete = journal, space, u, complete
        self._x, self._table = space.physical(u), values[:, None] if values.ndim == 1 else values
        # A mode's value is tagged apart from the other modes', and from the system's.
        apart = np.arange(self._table.shape[1], dtype=np.uint64) + np.uint64(values.ndim - 1)
        self._tags, self._first = tags_of(u)[:, None] + apart, 0

    def recalled(self, again: Callable[[Floats], Floats], errors_count: bool) -> NDArray[np.bool_]:
        """Which rows are known. A few may be run `again`, to confirm the model."""
        journal, table, width = self._journal, self._table, self._table.shape[1]
        self._first, stored, each = journal.by_hash.recall(self._tags.ravel(), journal.older)
        table[:], known = (
            stored.reshape(table.shape),
            np.asarray(each.reshape(table.shape).all(axis=1)),
        )
        some = np.unique(journal.by_hash.probes() // width)
        if len(some := some[known[some] & (errors_count | ~failed_runs(table[some]))]):
            journal.confirm(table[some].ravel(), again(self._x[some]).ravel())
        if self._complete:
            found = (rows := journal.by_sample.take(self._space, self._u, self._x)) >= 0
            if found.any():
                journal.verify_for(rows[found], again, errors_count)
                found[found] = journal.is_current(rows[found])
                table[found] = journal.by_sample.values[rows[found]]
            if journal.first_format and journal.has_room:
                journal.add_copies(self._x[known & ~found], table[known & ~found])
            known |= found
        if not known.all():
            journal.before_new_calls()
        journal.reused += int(np.count_nonzero(known))
        return np.asarray(known)

    def store(self, rows: Indices) -> None:
        if self._complete and self._journal.has_room:
            self._journal.add_samples(self._x[rows], self._table[rows])
        else:
            width = self._table.shape[1]
            places = self._first + (width * rows[:, None] + np.arange(width)).ravel()
            self._journal.add_hashed(places, self._table[rows].ravel(), self._tags[rows].ravel())
