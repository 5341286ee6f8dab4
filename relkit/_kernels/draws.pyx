"""Independent standard normal samples, and the generator's layers one by one for its tests."""

from libc.math cimport sqrtf
from libc.stdint cimport uint64_t

from relkit._kernels.lanemath cimport minus_two_log
from relkit._kernels.single cimport chi_square, to_direction
from relkit._kernels.streams cimport Streams, as_key, next_bits, seed_lane, to_normals, to_uniform
from relkit._kernels.transitions cimport FRESH, Draw, draw_rows


def draw(
    bytes key,
    const Py_ssize_t[::1] streams,
    double[:, ::1] u,
    const Py_ssize_t[::1] rows,
    int threads,
):
    cdef Draw job
    if streams.shape[0] == 0:
        return
    job = Draw(FRESH, 1.0, as_key(key), u.shape[1], &u[0, 0], &streams[0], &rows[0], &rows[0])
    with nogil:
        draw_rows(&job, streams.shape[0], threads)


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


def quick_normal_pair(uint64_t radius_bits, uint64_t angle_bits):
    cdef float first, second, radius = sqrtf(chi_square(<float> to_uniform(radius_bits)))
    to_direction(angle_bits >> 32, &first, &second)
    return radius * first, radius * second
