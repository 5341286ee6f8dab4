"""Fresh standard normal samples and Markov proposals, one random stream per sample."""

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from relkit._kernels.lanemath cimport minus_two_log
from relkit._kernels.streams cimport (
    LANES,
    Key,
    Streams,
    as_key,
    fill_chi_squares,
    fill_normals,
    fill_uniforms,
    next_bits,
    seed_lane,
    to_normals,
    to_uniform,
)

cdef enum:
    ROWS = 16
    TILE = ROWS * LANES
    # From this many inputs on, a sample has all lanes to itself, which saves a transposition.
    WIDE = 128

cpdef enum Rule:
    FRESH
    CONDITIONAL
    METROPOLIS_GAUSSIAN
    METROPOLIS_UNIFORM

cdef struct Job:
    Rule rule
    double spread
    Key key
    Py_ssize_t dim
    double* pool


cdef void transition(
    const Job* job, Streams* streams, const double* u, double* out, Py_ssize_t count
) noexcept nogil:
    """Move `count` <= TILE components from `u` to `out`; the lanes take them in turn."""
    cdef double step[TILE]
    cdef double slack[TILE]
    cdef Py_ssize_t j, rows = (count + LANES - 1) // LANES
    cdef double sigma = job.spread, rho, old, eta

    if job.rule == METROPOLIS_UNIFORM:
        fill_uniforms(streams, step, rows)
        for j in range(count):
            step[j] = 2.0 * step[j] - 1.0
    else:
        fill_normals(streams, step, rows)

    if job.rule == FRESH:
        memcpy(out, step, count * sizeof(double))
    elif job.rule == CONDITIONAL:
        rho = sqrt(1.0 - sigma * sigma)
        for j in range(count):
            out[j] = rho * u[j] + sigma * step[j]
    else:
        fill_chi_squares(streams, slack, rows)
        for j in range(count):
            old = u[j]
            eta = old + sigma * step[j]
            # uniform < phi(eta) / phi(old), with slack = -2 log(uniform)
            out[j] = eta if eta * eta - old * old < slack[j] else old


cdef void draw_wide(
    const Job* job, uint64_t stream, Py_ssize_t parent, Py_ssize_t child
) noexcept nogil:
    """One long sample, its components dealt across the lanes."""
    cdef Streams streams
    cdef const double* u = job.pool + parent * job.dim
    cdef double* out = job.pool + child * job.dim
    cdef Py_ssize_t lane, count, start = 0
    for lane in range(LANES):
        seed_lane(&streams, lane, job.key, stream * LANES + lane)
    while start < job.dim:
        count = min(<Py_ssize_t> TILE, job.dim - start)
        transition(job, &streams, u + start, out + start, count)
        start += count


cdef void draw_narrow(
    const Job* job,
    const Py_ssize_t* stream,
    const Py_ssize_t* parent,
    const Py_ssize_t* child,
    Py_ssize_t size,
) noexcept nogil:
    """Up to LANES short samples, one to a lane. Spare lanes repeat the last sample."""
    cdef Streams streams
    cdef uint64_t index[LANES]
    cdef double* source[LANES]
    cdef double* target[LANES]
    cdef double u[TILE]
    cdef double out[TILE]
    cdef Py_ssize_t i, j, lane, count, start = 0
    for lane in range(LANES):
        i = min(lane, size - 1)
        index[lane] = stream[i]
        source[lane] = job.pool + parent[i] * job.dim
        target[lane] = job.pool + child[i] * job.dim
    for lane in range(LANES):
        seed_lane(&streams, lane, job.key, index[lane])
    while start < job.dim:
        count = min(<Py_ssize_t> ROWS, job.dim - start)
        if job.rule != FRESH:
            for j in range(count):
                for lane in range(LANES):
                    u[j * LANES + lane] = source[lane][start + j]
        transition(job, &streams, u, out, count * LANES)
        for j in range(count):
            for lane in range(LANES):
                target[lane][start + j] = out[j * LANES + lane]
        start += count


def draw(
    Rule rule,
    double spread,
    bytes key,
    const Py_ssize_t[::1] streams,
    double[:, ::1] pool,
    const Py_ssize_t[::1] parents,
    const Py_ssize_t[::1] children,
    int threads,
):
    cdef Job job = Job(rule, spread, as_key(key), pool.shape[1], &pool[0, 0])
    cdef Py_ssize_t i, n = streams.shape[0], group = LANES
    if job.dim >= WIDE:
        for i in prange(n, nogil=True, schedule="static", num_threads=threads):
            draw_wide(&job, streams[i], parents[i], children[i])
    else:
        for i in prange(0, n, group, nogil=True, schedule="static", num_threads=threads):
            draw_narrow(&job, &streams[i], &parents[i], &children[i], min(group, n - i))


def raw_bits(tuple state, uint64_t[::1] out):
    cdef Streams streams
    cdef Py_ssize_t i
    streams.s0[0], streams.s1[0], streams.s2[0], streams.s3[0] = state
    for i in range(out.shape[0]):
        out[i] = next_bits(&streams, 0)


def stream_state(bytes key, uint64_t index):
    cdef Streams streams
    seed_lane(&streams, 0, as_key(key), index)
    return streams.s0[0], streams.s1[0], streams.s2[0], streams.s3[0]


def normal_pair(uint64_t radius_bits, uint64_t angle_bits):
    cdef double first, second
    to_normals(minus_two_log(to_uniform(radius_bits)), angle_bits, &first, &second)
    return first, second
