# The one parallel loop. A worker handles one chunk, serially, and writes only its own outputs.

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY

from relkit._kernels.machine cimport note_gain, seconds, team_for

ctypedef void (*Worker)(const void* job, Py_ssize_t start, Py_ssize_t count) noexcept nogil

cdef enum:
    # So many threads are timed. Each has a cache line for its seconds and its items.
    TIMED = 64
    LINE = 8


cdef inline void in_chunks(
    Worker work, const void* job, Py_ssize_t n, Py_ssize_t chunk, int threads
) noexcept nogil:
    cdef Py_ssize_t i, chunks = (n + chunk - 1) // chunk
    cdef int team = team_for(threads, seconds()) if threads > 1 and chunks > 1 else 1
    if team > 1:
        in_team(work, job, n, chunk, team)
    else:  # even a team of one costs OpenMP a system call
        for i in range(chunks):
            work(job, i * chunk, min(chunk, n - i * chunk))


cdef inline void in_team(
    Worker work, const void* job, Py_ssize_t n, Py_ssize_t chunk, int team
) noexcept nogil:
    """The serial time is that of the fastest thread, which has most likely kept its core."""
    cdef double spent[TIMED * LINE]
    cdef double began = seconds(), serial = INFINITY, ended
    cdef Py_ssize_t i
    for i in range(min(team, <int> TIMED)):
        spent[i * LINE] = spent[i * LINE + 1] = 0.0
    for i in prange((n + chunk - 1) // chunk, schedule="dynamic", num_threads=team):
        timed(work, job, i * chunk, min(chunk, n - i * chunk), spent, threadid())
    ended = seconds()
    for i in range(min(team, <int> TIMED)):
        if spent[i * LINE + 1]:
            serial = min(serial, n * spent[i * LINE] / spent[i * LINE + 1])
    note_gain(team, serial - (ended - began), ended)


cdef inline void timed(
    Worker work, const void* job, Py_ssize_t start, Py_ssize_t count, double* spent, int thread
) noexcept nogil:
    cdef double began = seconds()
    work(job, start, count)
    if thread < TIMED:
        spent[thread * LINE] += seconds() - began
        spent[thread * LINE + 1] += count
