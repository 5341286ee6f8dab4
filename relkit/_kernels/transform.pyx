"""From standard normal space to physical space: correlation first, then each input's law."""

import numpy as np

cimport cython
from libc.stdlib cimport free, malloc

from relkit._kernels.laws cimport (
    GAMMA,
    GUMBEL,
    LOGNORMAL,
    NORMAL,
    UNIFORM,
    WEIBULL,
    GammaInverses,
    Inverse,
    Law,
    apply_law,
)
from relkit._kernels.parallel cimport in_chunks

KINDS = {
    "normal": NORMAL,
    "lognormal": LOGNORMAL,
    "gumbel": GUMBEL,
    "weibull": WEIBULL,
    "gamma": GAMMA,
    "uniform": UNIFORM,
}

cdef enum:
    CHUNK = 128

cdef struct Table:
    Py_ssize_t width  # all inputs, constants included
    Py_ssize_t dim  # the random ones
    const Py_ssize_t* source  # each input's component of z; any will do for a constant
    const Py_ssize_t* kind
    const double* first
    const double* second
    const double* factor  # z = factor @ u, lower triangular, or NULL for z = u
    GammaInverses gamma

cdef struct Job:
    Table table
    const double* u
    const Py_ssize_t* rows
    double* x
    Py_ssize_t row_step
    Py_ssize_t column_step
    bint* out_of_memory


cdef void by_rows(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    """For long rows of independent normal inputs."""
    cdef Job job = (<const Job*> context)[0]
    cdef Py_ssize_t i, j
    cdef const double* row
    cdef double* out
    for i in range(start, start + count):
        row, out = job.u + job.rows[i] * job.table.dim, job.x + i * job.row_step
        for j in range(job.table.width):
            out[j] = job.table.first[j] + job.table.second[j] * row[j]


cdef inline void gather(
    const Job* job, Py_ssize_t start, Py_ssize_t count, Py_ssize_t component, double* out
) noexcept nogil:
    cdef Py_ssize_t i, dim = job.table.dim
    cdef const double* u = job.u + component
    cdef const Py_ssize_t* rows = job.rows + start
    for i in range(count):
        out[i] = u[rows[i] * dim]


cdef inline void correlate(
    const double* factors, const double* columns, Py_ssize_t last, Py_ssize_t count, double* z
) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double factor = factors[last]
    for i in range(count):
        z[i] = factor * columns[last * CHUNK + i]
    for k in range(last):
        factor = factors[k]
        if factor != 0.0:
            for i in range(count):
                z[i] += factor * columns[k * CHUNK + i]


cdef void by_columns(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    cdef const Job* job = <const Job*> context
    cdef Table table = job.table
    cdef double z[CHUNK]
    cdef double* columns = NULL
    cdef double* out
    cdef Py_ssize_t i, j, k, step = job.row_step
    if table.factor:
        columns = <double*> malloc(table.dim * CHUNK * sizeof(double))
        if columns == NULL:
            job.out_of_memory[0] = True
            return
        for k in range(table.dim):
            gather(job, start, count, k, columns + k * CHUNK)
    for j in range(table.width):
        k = table.source[j]
        if table.factor:
            correlate(table.factor + k * table.dim, columns, k, count, z)
        else:
            gather(job, start, count, k, z)
        apply_law(Law(table.kind[j], table.first[j], table.second[j]), table.gamma, z, count)
        out = job.x + start * step + j * job.column_step
        for i in range(count):
            out[i * step] = z[i]
    free(columns)


@cython.final
cdef class Transform:
    cdef Table table
    cdef bint affine
    cdef tuple arrays  # keeps alive what `table` points to

    def __init__(
        self,
        const Py_ssize_t[::1] source,
        const Py_ssize_t[::1] kind,
        const double[::1] first,
        const double[::1] second,
        const double[:, ::1] factor,
        size_t lower_gamma,
        size_t upper_gamma,
    ):
        self.arrays = source, kind, first, second, factor
        self.table = Table(
            source.shape[0], np.max(source) + 1, &source[0], &kind[0], &first[0], &second[0],
            NULL, GammaInverses(<Inverse> lower_gamma, <Inverse> upper_gamma),
        )
        if factor is not None:
            self.table.factor = &factor[0, 0]
        self.affine = factor is None and self.table.dim == self.table.width and not np.any(kind)

    def apply(
        self, const double[:, ::1] u, const Py_ssize_t[::1] rows, double[:, :] x, int threads
    ):
        cdef Job job
        cdef bint out_of_memory = False
        if rows.shape[0] == 0:
            return
        job = Job(
            self.table, &u[0, 0], &rows[0], &x[0, 0], x.strides[0] // 8, x.strides[1] // 8,
            &out_of_memory,
        )
        with nogil:
            if self.affine and job.column_step == 1 and job.table.width >= 16:
                in_chunks(by_rows, &job, rows.shape[0], 1 + 8000 // job.table.width, threads)
            else:
                in_chunks(by_columns, &job, rows.shape[0], CHUNK, threads)
        if out_of_memory:
            raise MemoryError("no memory is left for correlating the inputs")
