"""Sums of exponentials over all pairs of rows and columns, without holding the matrix of pairs.

That is a mixture's density (samples by centres), and the reweighting of failure samples
(parameter points by samples).
"""

from libc.math cimport INFINITY, log

from relkit._kernels.lanemath cimport exponential, unguarded_exponential
from relkit._kernels.parallel cimport in_chunks
from relkit._kernels.streams cimport LANES

cdef enum:
    FEW = 8

TILE, SMALL_TILE = LANES, FEW

cdef struct Job:
    const double* rows  # (rows, width)
    const double* tiles  # (tiles, width, LANES): the columns, LANES at a time
    Py_ssize_t n_tiles, width, linear
    const unsigned char* closes  # whether a column is the last of its family, or NULL
    double* out

cdef struct Sums:
    double top, total, squares, families


cdef inline void exponents(
    const Job* job, const double* row, const double* tile, double* t
) noexcept nogil:
    cdef Py_ssize_t k, lane
    for lane in range(LANES):
        t[lane] = row[0] + tile[lane]
    for k in range(1, job.linear):
        for lane in range(LANES):
            t[lane] += row[k] * tile[k * LANES + lane]
    for k in range(job.linear, job.width, 2):
        for lane in range(LANES):
            t[lane] -= exponential(
                row[k] + tile[k * LANES + lane] + row[k + 1] * tile[(k + 1) * LANES + lane]
            )


cdef Sums sum_row(const Job* job, const double* row, double shift) noexcept nogil:
    """Each lane has a sum of its own, so every instruction set adds in the same order."""
    cdef double t[LANES]
    cdef double top[LANES]
    cdef double total[LANES]
    cdef double squares[LANES]
    cdef Sums sums = Sums(-INFINITY, 0.0, 0.0, 0.0)
    cdef Py_ssize_t i, lane
    cdef double family = 0.0
    for lane in range(LANES):
        top[lane], total[lane], squares[lane] = -INFINITY, 0.0, 0.0
    for i in range(job.n_tiles):
        exponents(job, row, job.tiles + i * job.width * LANES, t)
        for lane in range(LANES):
            top[lane] = max(top[lane], t[lane])
            # The floor keeps the square out of the slow subnormal range. A row whose exponents
            # are too large is summed again.
            t[lane] = unguarded_exponential(max(t[lane] - shift, -300.0))
            total[lane] += t[lane]
            squares[lane] += t[lane] * t[lane]
        if job.closes:
            for lane in range(LANES):
                family += t[lane]
                if job.closes[i * LANES + lane]:
                    sums.families += family * family
                    family = 0.0
    for lane in range(LANES):
        sums.top = max(sums.top, top[lane])
        sums.total += total[lane]
        sums.squares += squares[lane]
    return sums


cdef void sum_rows(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    cdef const Job* job = <const Job*> context
    cdef double t[LANES]
    cdef const double* row
    cdef double shift
    cdef Sums sums
    cdef Py_ssize_t i, lane
    for i in range(start, start + count):
        # The first tile's largest exponent nearly always serves as the shift, which saves a pass.
        row, shift = job.rows + i * job.width, -INFINITY
        exponents(job, row, job.tiles, t)
        for lane in range(LANES):
            shift = max(shift, t[lane])
        sums = sum_row(job, row, shift)
        if sums.top > shift + 200.0:
            shift = sums.top
            sums = sum_row(job, row, shift)
        job.out[3 * i] = shift + log(sums.total)
        job.out[3 * i + 1] = sums.squares / (sums.total * sums.total)
        job.out[3 * i + 2] = (sums.families if job.closes else sums.squares) / (
            sums.total * sums.total
        )


cdef struct FewJob:
    const double* u
    const double* offsets  # (FEW,), and then a row of as many for each component of `u`
    Py_ssize_t dim
    double* out


cdef void sum_few(const void* context, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    """The arithmetic is that of `sum_rows`, to the last bit. Two rows share each column's load."""
    cdef const FewJob* job = <const FewJob*> context
    cdef double t[2 * FEW]
    cdef const double* first
    cdef const double* second
    cdef const double* column
    cdef Py_ssize_t i, k, lane, other
    for i in range(start, start + count, 2):
        other = min(i + 1, start + count - 1)
        first, second = job.u + i * job.dim, job.u + other * job.dim
        for lane in range(FEW):
            t[lane] = t[FEW + lane] = job.offsets[lane]
        for k in range(job.dim):
            column = job.offsets + (k + 1) * FEW
            for lane in range(FEW):
                t[lane] += first[k] * column[lane]
                t[FEW + lane] += second[k] * column[lane]
        job.out[i], job.out[other] = log_of_few(t), log_of_few(t + FEW)


cdef inline double log_of_few(const double* t) noexcept nogil:
    cdef double terms[FEW]
    cdef double shift = -INFINITY, total = 0.0
    cdef Py_ssize_t lane
    for lane in range(FEW):
        shift = max(shift, t[lane])
    for lane in range(FEW):
        terms[lane] = unguarded_exponential(max(t[lane] - shift, -300.0))
    for lane in range(FEW):
        total += terms[lane]
    return shift + log(total)


def log_sums_of_few(
    const double[:, ::1] u, const double[:, ::1] columns, double[::1] out, int threads
):
    if u.shape[0] == 0:
        return
    cdef FewJob job = FewJob(&u[0, 0], &columns[0, 0], u.shape[1], &out[0])
    with nogil:
        in_chunks(sum_few, &job, u.shape[0], 2 * (1 + 2000 // (u.shape[1] + 20)), threads)


def log_sums(
    const double[:, ::1] rows,
    const double[:, :, ::1] tiles,
    Py_ssize_t linear,
    const unsigned char[::1] closes,
    double[:, ::1] out,
    int threads,
):
    cdef Job job = Job(
        &rows[0, 0], &tiles[0, 0, 0], tiles.shape[0], rows.shape[1], linear, NULL, &out[0, 0]
    )
    if closes is not None:
        job.closes = &closes[0]
    with nogil:
        in_chunks(sum_rows, &job, rows.shape[0], 1 + 2000 // (job.n_tiles * job.width), threads)
