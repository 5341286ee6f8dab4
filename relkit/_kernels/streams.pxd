# Random streams in three layers: seeding, raw bits (xoshiro256++), distributions.
#
# A stream is named by a 256-bit key and an index, never by a thread. LANES streams advance
# together, and a tile holds their output row by row: tile[row * LANES + lane].

from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from relkit._kernels.lanemath cimport as_bits, as_double, minus_two_log, scaled_cos, scaled_sin

cdef enum:
    LANES = 32

cdef struct Key:
    uint64_t word[4]

cdef struct Streams:
    uint64_t s0[LANES]
    uint64_t s1[LANES]
    uint64_t s2[LANES]
    uint64_t s3[LANES]


cdef inline Key as_key(bytes raw) except *:
    cdef Key key
    if len(raw) != sizeof(Key):
        raise ValueError("a key has 32 bytes")
    memcpy(&key, <const char*> raw, sizeof(Key))
    return key


cdef inline uint64_t splitmix(uint64_t start, uint64_t index) noexcept nogil:
    """Output number `index` (from 0) of SplitMix64 begun at `start`."""
    cdef uint64_t z = start + (index + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline void seed_lane(Streams* s, Py_ssize_t lane, Key key, uint64_t index) noexcept nogil:
    s.s0[lane] = splitmix(key.word[0], index)
    s.s1[lane] = splitmix(key.word[1], index)
    s.s2[lane] = splitmix(key.word[2], index)
    s.s3[lane] = splitmix(key.word[3], index)


cdef inline uint64_t rotate(uint64_t x, int k) noexcept nogil:
    return (x << k) | (x >> (64 - k))


cdef inline uint64_t next_bits(Streams* s, Py_ssize_t lane) noexcept nogil:
    cdef uint64_t s0 = s.s0[lane], s1 = s.s1[lane]
    cdef uint64_t s2 = s.s2[lane] ^ s0, s3 = s.s3[lane] ^ s1
    cdef uint64_t bits = rotate(s0 + s.s3[lane], 23) + s0
    s.s0[lane] = s0 ^ s3
    s.s1[lane] = s1 ^ s2
    s.s2[lane] = s2 ^ (s1 << 17)
    s.s3[lane] = rotate(s3, 45)
    return bits


cdef inline double to_uniform(uint64_t bits) noexcept nogil:
    """The top 52 bits as a midpoint of (0, 1): never 0 or 1, and symmetric about 1/2."""
    return as_double((bits >> 12) | 0x3FF0000000000000ULL) - 0.9999999999999999


cdef inline void to_normals(
    double chi_square, uint64_t bits, double* first, double* second
) noexcept nogil:
    """Box-Muller: the top 52 bits give an angle in one quadrant, two more bits the signs."""
    cdef double radius = sqrt(chi_square)
    cdef double t = to_uniform(bits) - 0.5
    cdef double c = scaled_cos(t), s = scaled_sin(t)
    first[0] = as_double(as_bits(radius * (c + s)) ^ ((bits << 52) & 0x8000000000000000ULL))
    second[0] = as_double(as_bits(radius * (c - s)) ^ ((bits << 53) & 0x8000000000000000ULL))


cdef inline void fill_normals(Streams* s, double* tile, Py_ssize_t rows) noexcept nogil:
    """Rows come in pairs: for an odd `rows` the tile needs room for one more."""
    cdef Py_ssize_t row, lane
    cdef double* pair
    # Two passes overlap better in the processor than one long chain of dependencies.
    for row in range(0, rows, 2):
        pair = tile + row * LANES
        for lane in range(LANES):
            pair[lane] = minus_two_log(to_uniform(next_bits(s, lane)))
            pair[LANES + lane] = as_double(next_bits(s, lane))
    for row in range(0, rows, 2):
        pair = tile + row * LANES
        for lane in range(LANES):
            to_normals(pair[lane], as_bits(pair[LANES + lane]), &pair[lane], &pair[LANES + lane])
