# Fresh standard normal samples and Markov proposals, each sample from a stream of its own.

from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from relkit._kernels.memory cimport prefetch
from relkit._kernels.parallel cimport in_chunks
from relkit._kernels.single cimport fill_metropolis, fill_quick_normals
from relkit._kernels.streams cimport LANES, Key, Streams, fill_normals, seed_lane

cdef enum:
    ROWS = 16
    TILE = ROWS * LANES
    # From this many inputs on, a sample has all lanes to itself, which saves a transposition.
    WIDE = 128
    # Then it is moved in pieces so short that memory traffic hides behind the generator.
    PIECE = 4 * LANES

cdef enum Rule:
    FRESH
    CONDITIONAL
    METROPOLIS_GAUSSIAN
    METROPOLIS_UNIFORM

# Row children[i] of the pool is written from row parents[i] and stream streams[i].
cdef struct Draw:
    Rule rule
    double spread
    Key key
    Py_ssize_t dim
    double* pool
    const Py_ssize_t* streams
    const Py_ssize_t* parents
    const Py_ssize_t* children


cdef inline void transition(
    const Draw* job, Streams* streams, const double* u, double* out, Py_ssize_t count
) noexcept nogil:
    """Move `count` <= TILE components from `u` to `out`; the lanes take them in turn."""
    cdef double z[TILE]
    cdef float step[TILE]
    cdef float slack[TILE]
    cdef Py_ssize_t j, rows = (count + LANES - 1) // LANES
    cdef double sigma = job.spread, rho, old, eta
    if job.rule == FRESH:
        fill_normals(streams, z, rows)
        memcpy(out, z, count * sizeof(double))
    elif job.rule == CONDITIONAL:
        fill_quick_normals(streams, z, rows)
        rho = sqrt(1.0 - sigma * sigma)
        for j in range(count):
            out[j] = rho * u[j] + sigma * z[j]
    else:
        fill_metropolis(streams, job.rule == METROPOLIS_GAUSSIAN, step, slack, rows)
        for j in range(count):
            old = u[j]
            eta = old + sigma * step[j]
            # uniform < phi(eta) / phi(old), with slack = -2 log(uniform)
            out[j] = eta if eta * eta - old * old < slack[j] else old


cdef inline void draw_wide(const void* context, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
    """Long samples one by one, the components of each dealt across the lanes."""
    cdef const Draw* job = <const Draw*> context
    cdef Streams streams
    cdef const double* u
    cdef double* out
    cdef Py_ssize_t i, lane, count, start
    for i in range(first, first + size):
        u, out = job.pool + job.parents[i] * job.dim, job.pool + job.children[i] * job.dim
        for lane in range(LANES):
            seed_lane(&streams, lane, job.key, <uint64_t> job.streams[i] * LANES + lane)
        start = 0
        while start < job.dim:
            count = min(<Py_ssize_t> PIECE, job.dim - start)
            prefetch(u + start, count)
            prefetch(out + start, count)
            transition(job, &streams, u + start, out + start, count)
            start += count


cdef inline void draw_narrow(const void* context, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
    """Short samples, one to a lane. Spare lanes repeat the last sample."""
    cdef const Draw* job = <const Draw*> context
    cdef Streams streams
    cdef uint64_t index[LANES]
    cdef double* source[LANES]
    cdef double* target[LANES]
    cdef double u[TILE]
    cdef double out[TILE]
    cdef Py_ssize_t i, j, lane, count, start, stop = first + size
    while first < stop:
        for lane in range(LANES):
            i = min(first + lane, stop - 1)
            index[lane] = job.streams[i]
            source[lane] = job.pool + job.parents[i] * job.dim
            target[lane] = job.pool + job.children[i] * job.dim
        for lane in range(LANES):
            seed_lane(&streams, lane, job.key, index[lane])
        start = 0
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
        first += LANES


cdef inline void draw_rows(const Draw* job, Py_ssize_t n, int threads) noexcept nogil:
    # A chunk has about 4096 numbers: enough to hide the cost of handing it out.
    if job.dim >= WIDE:
        in_chunks(draw_wide, job, n, 1 + 4000 // job.dim, threads)
    else:
        in_chunks(draw_narrow, job, n, LANES * (WIDE // job.dim), threads)
