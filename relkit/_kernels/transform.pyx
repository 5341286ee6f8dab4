"""From standard normal space to physical space."""

import numpy as np

cimport cython

from relkit._kernels.parallel cimport in_chunks

cdef struct Job:
    Py_ssize_t width  # all inputs, constants included
    Py_ssize_t dim  # the random ones
    const Py_ssize_t* source  # each input's component of u; any will do for a constant
    const double* shift
    const double* scale
    const double* u
    const Py_ssize_t* rows
    double* x
    Py_ssize_t row_step
    Py_ssize_t column_step


cdef void by_rows(const void* context, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    cdef Job job = (<const Job*> context)[0]
    cdef Py_ssize_t i, j
    cdef const double* row
    cdef double* out
    for i in range(first, first + count):
        row, out = job.u + job.rows[i] * job.dim, job.x + i * job.row_step
        if job.width == job.dim:
            for j in range(job.width):
                out[j] = job.shift[j] + job.scale[j] * row[j]
        else:
            for j in range(job.width):
                out[j] = job.shift[j] + job.scale[j] * row[job.source[j]]


cdef void by_columns(const void* context, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    cdef Job job = (<const Job*> context)[0]
    cdef Py_ssize_t i, j
    cdef const double* column
    cdef double* out
    cdef double shift, scale
    for j in range(job.width):
        column, out = job.u + job.source[j], job.x + j * job.column_step
        shift, scale = job.shift[j], job.scale[j]
        for i in range(first, first + count):
            out[i * job.row_step] = shift + scale * column[job.rows[i] * job.dim]


@cython.final
cdef class Transform:
    cdef const Py_ssize_t[::1] source
    cdef const double[::1] shift, scale

    def __init__(self, shift, scale):
        self.shift, self.scale = shift, scale
        self.source = np.maximum(np.cumsum(scale != 0, dtype=np.intp) - 1, 0)

    def __reduce__(self):
        return Transform, (np.asarray(self.shift), np.asarray(self.scale))

    def apply(
        self, const double[:, ::1] u, const Py_ssize_t[::1] rows, double[:, :] x, int threads
    ):
        cdef Job job
        if rows.shape[0] == 0:
            return
        job = Job(
            x.shape[1], u.shape[1], &self.source[0], &self.shift[0], &self.scale[0],
            &u[0, 0], &rows[0], &x[0, 0], x.strides[0] // 8, x.strides[1] // 8,
        )
        with nogil:
            if job.column_step == 1 and job.width >= 16:
                in_chunks(by_rows, &job, rows.shape[0], 1 + 8000 // job.width, threads)
            else:
                in_chunks(by_columns, &job, rows.shape[0], 64 + 2048 // job.width, threads)
