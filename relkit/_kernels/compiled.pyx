"""Calls of a user's compiled function from the parallel loop, without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from cython.parallel cimport prange

ctypedef double (*Plain)(int, double*) noexcept nogil
ctypedef double (*WithData)(int, double*, void*) noexcept nogil


def open_capsule(capsule):
    cdef void* function = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return <size_t> function, <size_t> PyCapsule_GetContext(capsule)


def call_model(
    size_t function, bint takes_data, size_t data, double[:, ::1] x, double[::1] out, int threads
):
    cdef Py_ssize_t i
    cdef int d = <int> x.shape[1]
    for i in prange(x.shape[0], nogil=True, schedule="guided", num_threads=threads):
        if takes_data:
            out[i] = (<WithData> function)(d, &x[i, 0], <void*> data)
        else:
            out[i] = (<Plain> function)(d, &x[i, 0])
