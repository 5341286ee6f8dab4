"""From standard normal space to physical space: correlation, pair copulas, then each law."""

import numpy as np

cimport cython
from libc.math cimport NAN
from libc.stdlib cimport calloc, free

from relkit._kernels.laws cimport (
    CHUNK,
    GUMBEL,
    LOGNORMAL,
    NORMAL,
    PER_UNIT,
    PIECES,
    REACH,
    STAIRS,
    UNIFORM,
    WEIBULL,
    Law,
    apply_law,
)
from relkit._kernels.links cimport (
    CLAYTON,
    FRANK,
    GAUSSIAN,
    GUMBEL_PAIR,
    STUDENT,
    Link,
    apply_link,
)
from relkit._kernels.parallel cimport in_chunks
from relkit._kernels.products cimport AT_ONCE, PANEL, Five, copy, multiply

KINDS = {
    "normal": NORMAL,
    "lognormal": LOGNORMAL,
    "gumbel": GUMBEL,
    "weibull": WEIBULL,
    "uniform": UNIFORM,
    "pieces": PIECES,
    "stairs": STAIRS,
}
FAMILIES = {
    "gaussian": GAUSSIAN,
    "student": STUDENT,
    "clayton": CLAYTON,
    "gumbel": GUMBEL_PAIR,
    "frank": FRANK,
}
TABLE_STEP, TABLE_REACH = 1.0 / PER_UNIT, REACH

cdef enum:
    # So many variates of a chunk stay in the second-level cache while they are correlated.
    CACHED = 32768

cdef struct Map:
    Py_ssize_t width  # all inputs, constants included
    Py_ssize_t dim  # the components of u
    Py_ssize_t depth  # those of z: the first `dim` determine the others
    const Py_ssize_t* source  # each input's component of z; any will do for a constant
    const Law* laws
    const double* first  # of each law, side by side
    const double* second
    const double* factor  # z = factor @ u, lower triangular, or NULL for z = u
    const Py_ssize_t* starts  # where each of its rows ceases to be zero
    const Link* links
    Py_ssize_t n_links

cdef struct Outcome:
    bint lacking
    bint out_of_memory

cdef struct Job:
    Map map
    const double* u
    const Py_ssize_t* rows
    double* x
    Py_ssize_t row_step
    Py_ssize_t column_step
    Outcome* outcome


cdef void by_rows(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    """For rows of independent normal inputs."""
    cdef Job job = (<const Job*> context)[0]
    cdef Py_ssize_t i, j
    cdef const double* row
    cdef double* out
    for i in range(start, start + count):
        row, out = job.u + job.rows[i] * job.map.dim, job.x + i * job.row_step
        for j in range(job.map.width):
            out[j] = job.map.first[j] + job.map.second[j] * row[j]


cdef inline void gather(
    const double* u, const Py_ssize_t* offsets, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = u[offsets[i]]


cdef inline double* correlated(
    const Job* job, const Py_ssize_t* offsets, Py_ssize_t count
) noexcept nogil:
    """A new array `(panels, depth, PANEL)` of z, or NULL. From the last one back, in place."""
    cdef Py_ssize_t i, k, row, start, dim = job.map.dim, depth = job.map.depth
    cdef Py_ssize_t panels = (count + PANEL - 1) // PANEL
    cdef double* z = <double*> calloc(panels * depth * PANEL, sizeof(double))
    cdef double* panel
    cdef Five five
    if z == NULL:
        return NULL
    for i in range(count):
        panel = z + i // PANEL * depth * PANEL + i % PANEL
        for k in range(dim):
            panel[k * PANEL] = job.u[offsets[i] + k]
    k = depth - 1 if job.map.factor else -1
    while k >= 0:
        start = k
        for row in range(AT_ONCE):  # of which the first may be done several times
            five.row[row] = job.map.factor + max(k - row, 0) * dim
            five.out[row] = z + max(k - row, 0) * PANEL
            start = min(start, job.map.starts[max(k - row, 0)])
        for i in range(panels):
            multiply(&five, start, min(k + 1, dim), z + i * depth * PANEL, i * depth * PANEL)
        k -= AT_ONCE
    return z


cdef inline void read_component(
    const double* mixed, Py_ssize_t depth, Py_ssize_t k, Py_ssize_t count, double* z
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range((count + PANEL - 1) // PANEL):
        copy(mixed + (i * depth + k) * PANEL, z + i * PANEL)


cdef inline void join(const Map* map, double* mixed, Py_ssize_t count, bint* lost) noexcept nogil:
    """Apply the links in turn. A sample is `lost` if any lacks its value."""
    cdef double p[CHUNK]
    cdef double q[CHUNK]
    cdef Py_ssize_t i, number
    cdef Link link
    for i in range(count):
        lost[i] = False
    for number in range(map.n_links):
        link = map.links[number]
        read_component(mixed, map.depth, link.parent, count, p)
        read_component(mixed, map.depth, link.child, count, q)
        apply_link(link, p, q, count)
        for i in range(count):
            lost[i] |= q[i] != q[i]
            q[i] = q[i] if q[i] == q[i] else 0.0
        for i in range((count + PANEL - 1) // PANEL):
            copy(q + i * PANEL, mixed + (i * map.depth + link.child) * PANEL)


cdef void by_columns(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    cdef const Job* job = <const Job*> context
    cdef double z[CHUNK]
    cdef double x[CHUNK]
    cdef bint lost[CHUNK]
    cdef double* mixed = NULL
    cdef double* out
    cdef Py_ssize_t i, j, step = job.row_step
    cdef Py_ssize_t offsets[CHUNK]
    for i in range(count):
        offsets[i] = job.rows[start + i] * job.map.dim
    if job.map.factor or job.map.n_links:
        mixed = correlated(job, offsets, count)
        if mixed == NULL:
            job.outcome.out_of_memory = True
            return
        join(&job.map, mixed, count, lost)
    for j in range(job.map.width):
        if mixed:
            read_component(mixed, job.map.depth, job.map.source[j], count, z)
        else:
            gather(job.u + job.map.source[j], offsets, count, z)
        out = job.x + start * step + j * job.column_step
        if apply_law(job.map.laws[j], z, out if step == 1 else x, count):
            job.outcome.lacking = True
        for i in range(0 if step == 1 else count):
            out[i * step] = x[i]
    free(mixed)
    for i in range(count if job.map.n_links else 0):
        for j in range(job.map.width if lost[i] else 0):
            job.x[(start + i) * step + j * job.column_step], job.outcome.lacking = NAN, True


@cython.final
cdef class Transform:
    cdef Map map
    cdef bint affine
    cdef tuple arrays  # keeps alive what `map` points to

    def __init__(
        self,
        const Py_ssize_t[::1] source,
        const Py_ssize_t[::1] kind,
        const double[::1] first,
        const double[::1] second,
        tuple tables,
        const double[:, ::1] factor,
        const Py_ssize_t[::1] starts,
        tuple links,
    ):
        cdef Py_ssize_t j, width = source.shape[0]
        cdef const double[::1] table
        cdef unsigned char[::1] memory = np.empty(width * sizeof(Law), np.uint8)
        cdef Law* laws = <Law*> &memory[0]
        for j in range(width):
            laws[j] = Law(kind[j], first[j], second[j], NULL, 0)
            if tables[j] is not None:
                table = tables[j]
                laws[j].table, laws[j].size = &table[0], table.shape[0] // 2
        self.arrays = source, first, second, tables, factor, starts, memory
        cdef Py_ssize_t depth = np.max(source) + 1
        self.map = Map(
            width, depth, depth, &source[0], laws, &first[0], &second[0], NULL, NULL, NULL, 0
        )
        if factor is not None:
            self.map.factor, self.map.starts = &factor[0, 0], &starts[0]
            self.map.dim = factor.shape[1]
        if links:
            self.keep_links(links)
        self.affine = factor is None and not links and depth == width and not np.any(kind)

    cdef keep_links(self, tuple links):
        cdef unsigned char[::1] memory = np.empty(len(links) * sizeof(Link), np.uint8)
        cdef Link* own = <Link*> &memory[0]
        cdef const double[:, ::1] tables
        cdef Py_ssize_t number
        for number, (family, parent, child, signs, numbers, stacked) in enumerate(links):
            tables = stacked
            own[number] = Link(
                family, parent, child, signs[0], signs[1],
                numbers[0], numbers[1], numbers[2], numbers[3],
                &tables[0, 0], &tables[1, 0], &tables[2, 0],
            )
        self.arrays += links, memory
        self.map.links, self.map.n_links = own, len(links)

    def apply(
        self, const double[:, ::1] u, const Py_ssize_t[::1] rows, double[:, :] x, int threads
    ):
        cdef Outcome outcome = Outcome(False, False)
        cdef Py_ssize_t chunk = CHUNK
        if rows.shape[0] == 0:
            return False
        cdef Job job = Job(
            self.map, &u[0, 0], &rows[0], &x[0, 0], x.strides[0] // 8, x.strides[1] // 8, &outcome
        )
        if job.map.factor:
            chunk = min(chunk, max(CACHED // job.map.depth // PANEL, 1) * PANEL)
        with nogil:
            if self.affine and job.column_step == 1 and job.map.width >= 4:
                in_chunks(by_rows, &job, rows.shape[0], 1 + 8000 // job.map.width, threads)
            else:
                in_chunks(by_columns, &job, rows.shape[0], chunk, threads)
        if outcome.out_of_memory:
            raise MemoryError("no memory is left for correlating the inputs")
        return outcome.lacking
