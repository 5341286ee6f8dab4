"""From standard normal space to physical space: correlation first, then each input's law."""

import numpy as np

cimport cython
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
from relkit._kernels.parallel cimport in_chunks

KINDS = {
    "normal": NORMAL,
    "lognormal": LOGNORMAL,
    "gumbel": GUMBEL,
    "weibull": WEIBULL,
    "uniform": UNIFORM,
    "pieces": PIECES,
    "stairs": STAIRS,
}
TABLE_STEP, TABLE_REACH = 1.0 / PER_UNIT, REACH

cdef enum:
    # Three rows of the factor times so many samples fill the vector registers.
    PANEL = 16
    # So many variates of a chunk stay in the second-level cache while they are correlated.
    CACHED = 32768

cdef struct Map:
    Py_ssize_t width  # all inputs, constants included
    Py_ssize_t dim  # the random ones
    const Py_ssize_t* source  # each input's component of z; any will do for a constant
    const Law* laws
    const double* first  # of each law, side by side
    const double* second
    const double* factor  # z = factor @ u, lower triangular, or NULL for z = u
    const Py_ssize_t* starts  # where each of its rows ceases to be zero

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


cdef inline void correlate_panel(
    const Map* map, Py_ssize_t last, double* panel, Py_ssize_t stride
) noexcept nogil:
    """Overwrite component `last` and the two before it. Each sum goes in the order of its terms."""
    cdef Py_ssize_t i, k, middle = max(last - 1, 0), first = max(last - 2, 0)
    cdef const double* f = map.factor + first * map.dim
    cdef const double* g = map.factor + middle * map.dim
    cdef const double* h = map.factor + last * map.dim
    cdef const double* u
    cdef double a[PANEL]
    cdef double b[PANEL]
    cdef double c[PANEL]
    for i in range(PANEL):
        a[i] = b[i] = c[i] = 0.0
    for k in range(min(map.starts[first], map.starts[middle], map.starts[last]), last + 1):
        u = panel + k * stride
        for i in range(PANEL):
            a[i] += f[k] * u[i]
            b[i] += g[k] * u[i]
            c[i] += h[k] * u[i]
    for i in range(PANEL):
        panel[first * stride + i] = a[i]
    for i in range(PANEL):
        panel[middle * stride + i] = b[i]
    for i in range(PANEL):
        panel[last * stride + i] = c[i]


cdef inline double* correlated(
    const Job* job, const Py_ssize_t* offsets, Py_ssize_t count, Py_ssize_t stride
) noexcept nogil:
    """A new array with a row of `stride` samples for each component of z, or NULL."""
    cdef double* z = <double*> calloc(job.map.dim * stride, sizeof(double))
    cdef Py_ssize_t i, k
    if z:
        for k in range(job.map.dim):
            gather(job.u + k, offsets, count, z + k * stride)
        for k in range(job.map.dim - 1, -1, -3):
            for i in range(stride // PANEL):
                correlate_panel(&job.map, k, z + i * PANEL, stride)
    return z


cdef void by_columns(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    cdef const Job* job = <const Job*> context
    cdef double own[CHUNK]
    cdef double x[CHUNK]
    cdef double* mixed = NULL
    cdef double* z = own
    cdef double* out
    cdef Py_ssize_t i, j, step = job.row_step, stride = (count + PANEL - 1) // PANEL * PANEL
    cdef Py_ssize_t offsets[CHUNK]
    for i in range(count):
        offsets[i] = job.rows[start + i] * job.map.dim
    if job.map.factor:
        mixed = correlated(job, offsets, count, stride)
        if mixed == NULL:
            job.outcome.out_of_memory = True
            return
    for j in range(job.map.width):
        if mixed:
            z = mixed + job.map.source[j] * stride
        else:
            gather(job.u + job.map.source[j], offsets, count, z)
        out = job.x + start * step + j * job.column_step
        if apply_law(job.map.laws[j], z, out if step == 1 else x, count):
            job.outcome.lacking = True
        for i in range(0 if step == 1 else count):
            out[i * step] = x[i]
    free(mixed)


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
        self.map = Map(
            width, np.max(source) + 1, &source[0], laws, &first[0], &second[0], NULL, NULL
        )
        if factor is not None:
            self.map.factor, self.map.starts = &factor[0, 0], &starts[0]
        self.affine = factor is None and self.map.dim == width and not np.any(kind)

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
            chunk = min(chunk, max(CACHED // job.map.dim // PANEL, 1) * PANEL)
        with nogil:
            if self.affine and job.column_step == 1 and job.map.width >= 4:
                in_chunks(by_rows, &job, rows.shape[0], 1 + 8000 // job.map.width, threads)
            else:
                in_chunks(by_columns, &job, rows.shape[0], chunk, threads)
        if outcome.out_of_memory:
            raise MemoryError("no memory is left for correlating the inputs")
        return outcome.lacking
