"""A Gaussian process's mean and variance at many points, LANES at a time."""

from libc.math cimport sqrt
from libc.stdlib cimport free, malloc

from relkit._kernels.lanemath cimport exponential
from relkit._kernels.parallel cimport in_chunks
from relkit._kernels.streams cimport LANES

cdef struct Job:
    const double* points  # (count, dim), in lengths
    const double* known  # (n, dim), likewise
    const double* weights  # (n + dim + 1,): of the correlations, then of the trend's terms
    const double* factor  # as many rows and columns, lower triangular; NULL for the mean alone
    Py_ssize_t n, dim
    bint gaussian
    double* out  # (count, 2)
    bint* short_of_memory


cdef inline void correlations(const Job* job, const double* tile, double* terms) noexcept nogil:
    cdef double t[LANES]
    cdef double gap, r
    cdef Py_ssize_t i, k, lane
    for i in range(job.n):
        for lane in range(LANES):
            t[lane] = 0.0
        for k in range(job.dim):
            for lane in range(LANES):
                gap = tile[k * LANES + lane] - job.known[i * job.dim + k]
                t[lane] += gap * gap
        if job.gaussian:
            for lane in range(LANES):
                terms[i * LANES + lane] = exponential(max(-0.5 * t[lane], -200.0))
        else:
            for lane in range(LANES):
                r = min(sqrt(5.0 * t[lane]), 200.0)
                terms[i * LANES + lane] = (1.0 + r + r * r * (1.0 / 3)) * exponential(-r)


cdef inline void variances(const Job* job, double* terms, double* total) noexcept nogil:
    """By forward substitution. The data take from the variance, and the trend's doubt adds."""
    cdef double t[LANES]
    cdef Py_ssize_t i, j, lane, size = job.n + job.dim + 1
    cdef const double* row
    cdef double sign, inverse
    for i in range(size):
        row = job.factor + i * size
        for lane in range(LANES):
            t[lane] = terms[i * LANES + lane]
        for j in range(i):
            for lane in range(LANES):
                t[lane] -= row[j] * terms[j * LANES + lane]
        sign, inverse = -1.0 if i < job.n else 1.0, 1.0 / row[i]
        for lane in range(LANES):
            t[lane] *= inverse
            terms[i * LANES + lane] = t[lane]
            total[lane] += sign * t[lane] * t[lane]


cdef void predict_tile(
    const Job* job, double* terms, Py_ssize_t start, Py_ssize_t count
) noexcept nogil:
    cdef double mean[LANES]
    cdef double variance[LANES]
    cdef double* tile = terms + (job.n + 1) * LANES
    cdef Py_ssize_t i, k, lane
    for lane in range(LANES):
        mean[lane], variance[lane], terms[job.n * LANES + lane] = 0.0, 1.0, 1.0
        for k in range(job.dim):
            tile[k * LANES + lane] = job.points[(start + min(lane, count - 1)) * job.dim + k]
    correlations(job, tile, terms)
    for i in range(job.n + job.dim + 1):
        for lane in range(LANES):
            mean[lane] += job.weights[i] * terms[i * LANES + lane]
    if job.factor:
        variances(job, terms, variance)
    for lane in range(count):
        job.out[2 * (start + lane)] = mean[lane]
        job.out[2 * (start + lane) + 1] = variance[lane]


cdef void predict_some(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    cdef const Job* job = <const Job*> context
    cdef double* terms = <double*> malloc((job.n + job.dim + 1) * LANES * sizeof(double))
    cdef Py_ssize_t done = 0
    if not terms:
        job.short_of_memory[0] = True
        return
    while done < count:
        predict_tile(job, terms, start + done, min(<Py_ssize_t> LANES, count - done))
        done += LANES
    free(terms)


def predict(
    const double[:, ::1] points,
    const double[:, ::1] known,
    const double[::1] weights,
    const double[:, ::1] factor,
    bint gaussian,
    double[:, ::1] out,
    int threads,
):
    cdef bint short_of_memory = False
    cdef Job job = Job(
        &points[0, 0], &known[0, 0], &weights[0], NULL, known.shape[0], known.shape[1], gaussian,
        &out[0, 0], &short_of_memory,
    )
    if factor is not None:
        job.factor = &factor[0, 0]
    with nogil:
        in_chunks(predict_some, &job, points.shape[0], 4 * LANES, threads)
    if short_of_memory:
        raise MemoryError
