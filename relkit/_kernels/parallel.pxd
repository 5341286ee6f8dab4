# The one parallel loop. A worker handles one chunk, serially, and writes only its own outputs.

from cython.parallel cimport prange

ctypedef void (*Worker)(const void* job, Py_ssize_t start, Py_ssize_t count) noexcept nogil


cdef inline void in_chunks(
    Worker work, const void* job, Py_ssize_t n, Py_ssize_t chunk, int threads
) noexcept nogil:
    cdef Py_ssize_t i, chunks = (n + chunk - 1) // chunk
    if threads == 1 or chunks == 1:
        # Even a team of one costs OpenMP a system call.
        for i in range(chunks):
            work(job, i * chunk, min(chunk, n - i * chunk))
    else:
        for i in prange(chunks, schedule="dynamic", num_threads=threads):
            work(job, i * chunk, min(chunk, n - i * chunk))
