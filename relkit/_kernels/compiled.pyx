"""Calls of a user's compiled function from the parallel loop, without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer

from relkit._kernels.parallel cimport in_chunks

ctypedef double (*Plain)(int, double*) noexcept nogil
ctypedef double (*WithData)(int, double*, void*) noexcept nogil

cdef enum:
    # Each thread gets about so many chunks, which evens out calls that differ in cost.
    CHUNKS_EACH = 32

cdef struct Job:
    size_t function
    bint takes_data
    size_t data
    int width
    double* x
    double* out


cdef void call_rows(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    cdef Job job = (<const Job*> context)[0]
    cdef double* row
    cdef Py_ssize_t i
    for i in range(start, start + count):
        row = job.x + i * job.width
        if job.takes_data:
            job.out[i] = (<WithData> job.function)(job.width, row, <void*> job.data)
        else:
            job.out[i] = (<Plain> job.function)(job.width, row)


def open_capsule(capsule):
    cdef void* function = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return <size_t> function, <size_t> PyCapsule_GetContext(capsule)


def call_model(
    size_t function, bint takes_data, size_t data, double[:, ::1] x, double[::1] out, int threads
):
    cdef Py_ssize_t n = x.shape[0]
    if n == 0:
        return
    cdef Job job = Job(function, takes_data, data, <int> x.shape[1], &x[0, 0], &out[0])
    with nogil:
        in_chunks(call_rows, &job, n, 1 + n // (CHUNKS_EACH * threads), threads)
