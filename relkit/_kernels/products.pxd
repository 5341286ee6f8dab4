# The inner step of a matrix product. Each sum goes in the order of its terms, unlike BLAS's, so
# that its rounding does not depend on the processor.

from relkit._kernels.memory cimport WIDTH, Vector

cdef enum:
    # So many rows of the matrix, times two vectors of the other, fill the vector registers.
    AT_ONCE = 5
    PANEL = 2 * WIDTH

# Each row of the matrix, and where its products go.
cdef struct Five:
    const double* row[AT_ONCE]
    double* out[AT_ONCE]


cdef inline void multiply(
    const Five* five, Py_ssize_t start, Py_ssize_t stop, const double* panel, Py_ssize_t offset
) noexcept nogil:
    """With these rows of a `panel` of PANEL columns, to `out + offset`. That may lie in it."""
    cdef const Vector* x = <const Vector*> panel
    cdef Vector left[AT_ONCE]
    cdef Vector right[AT_ONCE]
    cdef Py_ssize_t i, k
    for i in range(AT_ONCE):
        left[i] = five.row[i][start] * x[2 * start]
        right[i] = five.row[i][start] * x[2 * start + 1]
    for k in range(start + 1, stop):
        for i in range(AT_ONCE):
            left[i] += five.row[i][k] * x[2 * k]
            right[i] += five.row[i][k] * x[2 * k + 1]
    for i in range(AT_ONCE):
        (<Vector*> (five.out[i] + offset))[0] = left[i]
        (<Vector*> (five.out[i] + offset))[1] = right[i]


cdef inline void copy(const double* source, double* target) noexcept nogil:
    (<Vector*> target)[0] = (<const Vector*> source)[0]
    (<Vector*> target)[1] = (<const Vector*> source)[1]
