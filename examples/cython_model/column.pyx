# cython: language_level=3, cdivision=True
from libc.math cimport M_PI


cdef api double margin(int d, double* x) noexcept nogil:
    """The Euler load of a pinned column of 3 m, less its load. x is E, I and the load."""
    return M_PI * M_PI * x[0] * x[1] / 9.0 - x[2]
