"""From standard normal space to physical space."""

from cython.parallel cimport prange

cdef struct Table:
    Py_ssize_t width  # all inputs, constants included
    Py_ssize_t dim  # the random ones
    const Py_ssize_t* source  # each input's component of u; any will do for a constant
    const double* shift
    const double* scale


cdef void by_rows(
    const Table* table, const double* u, const Py_ssize_t* rows, Py_ssize_t count, double* x
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef const double* row
    cdef double* out
    for i in range(count):
        row = u + rows[i] * table.dim
        out = x + i * table.width
        if table.width == table.dim:
            for j in range(table.width):
                out[j] = table.shift[j] + table.scale[j] * row[j]
        else:
            for j in range(table.width):
                out[j] = table.shift[j] + table.scale[j] * row[table.source[j]]


cdef void by_columns(
    const Table* table,
    const double* u,
    const Py_ssize_t* rows,
    Py_ssize_t count,
    double* x,
    Py_ssize_t row_step,
    Py_ssize_t column_step,
) noexcept nogil:
    cdef Py_ssize_t i, j, dim = table.dim
    cdef const double* column
    cdef double* out
    cdef double shift, scale
    for j in range(table.width):
        column = u + table.source[j]
        out = x + j * column_step
        shift, scale = table.shift[j], table.scale[j]
        for i in range(count):
            out[i * row_step] = shift + scale * column[rows[i] * dim]


def to_physical(
    const Py_ssize_t[::1] source,
    const double[::1] shift,
    const double[::1] scale,
    const double[:, ::1] u,
    const Py_ssize_t[::1] rows,
    double[:, :] x,
    int threads,
):
    cdef Table table = Table(x.shape[1], u.shape[1], &source[0], &shift[0], &scale[0])
    cdef Py_ssize_t row_step = x.strides[0] // 8, column_step = x.strides[1] // 8
    cdef bint long_rows = column_step == 1 and table.width >= 16
    cdef Py_ssize_t i, n = rows.shape[0], chunk = 1 if long_rows else 128
    for i in prange(0, n, chunk, nogil=True, schedule="static", num_threads=threads):
        if long_rows:
            by_rows(&table, &u[0, 0], &rows[i], 1, &x[i, 0])
        else:
            by_columns(
                &table, &u[0, 0], &rows[i], min(chunk, n - i), &x[i, 0], row_step, column_step
            )
