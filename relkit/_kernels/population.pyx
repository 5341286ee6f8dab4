"""One level of subset simulation, held in the two lists of Oswald (2008), section 3.1.

The long list has one score for each of the n samples. The short list is a heap of the k + 1
lowest: its root is the next threshold and the other k are the next seeds. Only they, and the
states of the k chains, keep their input vectors. These are counted references to rows of one
pool, so accepting, repeating or keeping a sample copies nothing.

Samples are ordered by (max(score, limit), v) with an auxiliary uniform v. That breaks every tie,
and makes the failures in the heap a uniform draw from all failures. A chain moves at its seed's v.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, nextafter
from libc.stdint cimport uint64_t

from relkit._kernels.streams cimport Key, as_key, splitmix, to_uniform
from relkit._kernels.transitions cimport (
    CONDITIONAL,
    METROPOLIS_GAUSSIAN,
    METROPOLIS_UNIFORM,
    Draw,
    Rule,
    draw_rows,
)

RULES = {"conditional": CONDITIONAL, "gaussian": METROPOLIS_GAUSSIAN, "uniform": METROPOLIS_UNIFORM}

# The rows of the table of pending candidates.
cdef enum:
    INDEX
    PARENT
    CHILD
    MOVED

cdef struct Entry:
    double score
    double rank
    double v
    Py_ssize_t index  # within the level; sample i belongs to chain i % k
    Py_ssize_t row  # in the pool, or -1 while the vector has not been built

ENTRY = np.dtype(
    [("score", "f8"), ("rank", "f8"), ("v", "f8"), ("index", np.intp), ("row", np.intp)], align=True
)


cdef inline bint above(const Entry* a, const Entry* b) noexcept nogil:
    return (a.rank > b.rank) | ((a.rank == b.rank) & (a.v > b.v))


cdef void push(Entry* heap, Py_ssize_t size, Entry new) noexcept nogil:
    cdef Py_ssize_t at = size
    while at > 0 and above(&new, &heap[(at - 1) // 2]):
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = new


cdef void replace_root(Entry* heap, Py_ssize_t size, Entry new) noexcept nogil:
    cdef Py_ssize_t at = 0, child = 1
    while child < size:
        if child + 1 < size:
            child += above(&heap[child + 1], &heap[child])
        if not above(&heap[child], &new):
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = new


cdef inline bint differ(const double* a, const double* b, Py_ssize_t dim) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(dim):
        if a[j] != b[j]:
            return True
    return False


@cython.final
cdef class Population:
    cdef readonly Py_ssize_t n, k, filled
    cdef readonly double threshold
    cdef readonly object pool, scores, kept, sample_rows
    cdef object moved_rows
    cdef double limit, tie, below
    cdef bint keep_all
    cdef Key key
    cdef double[:, ::1] _pool
    cdef double[::1] _scores
    cdef Entry[::1] heap, chains
    cdef Py_ssize_t[::1] references, free, _sample_rows
    cdef Py_ssize_t[:, ::1] _table
    cdef Py_ssize_t n_free, pending, n_moved

    def __init__(
        self,
        Py_ssize_t n,
        Py_ssize_t k,
        Py_ssize_t dim,
        Py_ssize_t batch,
        double limit,
        bint keep_all,
        bytes key,
    ):
        cdef Py_ssize_t i, rows = 2 * k + 1 + batch + (n if keep_all else 0)
        self.n, self.k, self.limit, self.keep_all = n, k, limit, keep_all
        self.threshold, self.tie = INFINITY, 1.0
        self._pool = self.pool = np.empty((rows, dim))
        self.references = np.zeros(rows, np.intp)
        self.free, self.n_free = np.arange(rows - 1, -1, -1, dtype=np.intp), rows
        self.heap = self.kept = np.empty(k + 1, ENTRY)
        self.chains = np.empty(k, ENTRY)
        for i in range(k):
            self.chains[i].row = -1
        self._table = table = np.empty((4, batch), np.intp)
        self.moved_rows = table[MOVED]
        self._sample_rows = self.sample_rows = np.empty(n if keep_all else 0, np.intp)
        self.begin(key)

    cdef begin(self, bytes key):
        self.key, self.filled = as_key(key), 0
        self._scores = self.scores = np.empty(self.n)

    cdef inline void hold(self, Py_ssize_t row) noexcept nogil:
        if row >= 0:
            self.references[row] += 1

    cdef inline void release(self, Py_ssize_t row) noexcept nogil:
        if row >= 0:
            self.references[row] -= 1
            if self.references[row] == 0:
                self.free[self.n_free] = row
                self.n_free += 1

    cdef inline Py_ssize_t take_row(self) noexcept nogil:
        self.n_free -= 1
        self.hold(self.free[self.n_free])
        return self.free[self.n_free]

    cdef inline double bound(self, const Entry* state) noexcept nogil:
        """The highest score that keeps (score, v) inside the level, for this chain's v."""
        return self.threshold if state.v < self.tie else self.below

    cdef inline Entry add(self, double score, Py_ssize_t row) noexcept nogil:
        """Enter the next sample in both lists."""
        cdef Entry new = Entry(score, max(score, self.limit), 0.0, self.filled, row)
        # A Gibbs step: given the sample, v is uniform over the values that keep it in the level.
        new.v = to_uniform(splitmix(self.key.word[0], new.index))
        if score == self.threshold:
            new.v *= self.tie
        self._scores[new.index] = score
        if self.keep_all:
            self._sample_rows[new.index] = row
            self.hold(row)
        if self.filled <= self.k:
            self.hold(row)
            push(&self.heap[0], self.filled, new)
        elif above(&self.heap[0], &new):
            self.hold(row)
            self.release(self.heap[0].row)
            replace_root(&self.heap[0], self.k + 1, new)
        self.filled += 1
        return new

    def record(self, const double[::1] scores):
        cdef Py_ssize_t i
        if self.filled + scores.shape[0] > self.n:
            raise IndexError("more samples than the level has room for")
        for i in range(scores.shape[0]):
            self.add(scores[i], -1)

    def assign_rows(self):
        cdef Py_ssize_t i, count = 0
        cdef Entry* entry
        indices, rows = np.empty((2, self.n if self.keep_all else self.k + 1), np.intp)
        cdef Py_ssize_t[::1] _indices = indices, _rows = rows
        for i in range(self._sample_rows.shape[0]):
            if self._sample_rows[i] < 0:
                self._sample_rows[i] = self.take_row()
                _indices[count], _rows[count] = i, self._sample_rows[i]
                count += 1
        for i in range(self.k + 1):
            entry = &self.heap[i]
            if entry.row < 0 and self.keep_all:
                entry.row = self._sample_rows[entry.index]
                self.hold(entry.row)
            elif entry.row < 0:
                entry.row = self.take_row()
                _indices[count], _rows[count] = entry.index, entry.row
                count += 1
        return indices[:count], rows[:count]

    def propose(self, Rule rule, double spread, bytes key, Py_ssize_t count, int threads):
        cdef Py_ssize_t i, moved = 0, chain = self.filled % self.k, dim = self._pool.shape[1]
        cdef Py_ssize_t[:, ::1] table = self._table
        cdef double* pool = &self._pool[0, 0]
        if self.pending or not 0 < count <= min(table.shape[1], self.n - self.filled):
            raise IndexError("more candidates than the level or a batch has room for")
        for i in range(count):
            table[INDEX, i] = self.filled + i
            table[PARENT, i] = self.chains[chain].row
            table[CHILD, i] = self.take_row()
            chain = chain + 1 if chain + 1 < self.k else 0
        cdef Draw job = Draw(
            rule, spread, as_key(key), dim, pool,
            &table[INDEX, 0], &table[PARENT, 0], &table[CHILD, 0],
        )
        with nogil:
            draw_rows(&job, count, threads)
        for i in range(count):
            table[MOVED, moved] = table[CHILD, i]
            moved += differ(pool + table[PARENT, i] * dim, pool + table[CHILD, i] * dim, dim)
        self.pending, self.n_moved = count, moved
        return self.moved_rows[:moved]

    def pending_candidates(self):
        self._table[MOVED, :] = self._table[CHILD, :]
        self.n_moved = self.pending
        return np.array(self._table[:MOVED, :self.pending])

    def seeds(self):
        cdef Py_ssize_t i
        rows, bounds = np.empty(self.k, np.intp), np.empty(self.k)
        cdef Py_ssize_t[::1] _rows = rows
        cdef double[::1] _bounds = bounds
        for i in range(self.k):
            _rows[i], _bounds[i] = self.chains[i].row, self.bound(&self.chains[i])
        return rows, bounds

    def settle(self, const double[::1] scores, bint advance):
        cdef Py_ssize_t i, j = 0, accepted = 0, chain = self.filled % self.k, child, row
        cdef double score
        cdef Entry* state
        if scores.shape[0] != self.n_moved:
            raise IndexError("there must be one score for each candidate that moved")
        for i in range(self.pending):
            state, child = &self.chains[chain], self._table[CHILD, i]
            score, row = state.score, state.row
            if j < self.n_moved and self._table[MOVED, j] == child:
                if scores[j] <= self.bound(state):
                    score, row = scores[j], child
                    accepted += 1
                j += 1
            self.add(score, row)
            if advance:
                self.hold(row)
                self.release(state.row)
                state.score, state.row = score, row
            self.release(child)
            chain = chain + 1 if chain + 1 < self.k else 0
        self.pending = self.n_moved = 0
        return accepted

    def promote(self, bytes key):
        cdef Py_ssize_t i, j
        cdef uint64_t shuffle = self.key.word[1]
        self.threshold, self.tie = self.heap[0].rank, self.heap[0].v
        self.below = nextafter(self.threshold, -INFINITY)
        self.release(self.heap[0].row)
        for i in range(self.k):
            self.release(self.chains[i].row)
        for i in range(self._sample_rows.shape[0]):
            self.release(self._sample_rows[i])
        # In random order, because the first n % k chains get one more step than the others.
        for i in range(self.k):
            j = <Py_ssize_t> (to_uniform(splitmix(shuffle, i)) * (i + 1))
            self.chains[i] = self.chains[j]
            self.chains[j] = self.heap[i + 1]
        origins = np.empty(self.k, np.intp)
        cdef Py_ssize_t[::1] _origins = origins
        self.begin(key)
        for i in range(self.k):
            _origins[i] = self.chains[i].index
            self.chains[i] = self.add(self.chains[i].score, self.chains[i].row)
        return origins
