# Variates computed in single precision, which is twice as fast.
#
# They are right to 3e-7 of their radius, which changes a probability by a few parts in a million
# at most. But they lie on a lattice of that spacing, so they serve only where they are added to
# something else: as steps of a Markov chain, and as the noise that drives a dynamic system.

from libc.math cimport sqrtf
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy

from relkit._kernels.streams cimport LANES, Streams, next_bits, to_uniform


cdef inline float as_float(uint32_t bits) noexcept nogil:
    cdef float value
    memcpy(&value, &bits, 4)
    return value


cdef inline uint32_t as_word(float value) noexcept nogil:
    cdef uint32_t bits
    memcpy(&bits, &value, 4)
    return bits


cdef inline float centred(uint32_t bits) noexcept nogil:
    """The top 23 bits as a midpoint of (-1/2, 1/2)."""
    return (as_float((bits >> 9) | 0x3F800000U) - <float> 1.5) + <float> 5.9604644775390625e-08


cdef inline float chi_square(float uniform) noexcept nogil:
    """-2 log(uniform), by the method of `minus_two_log`."""
    cdef uint32_t root_half = 0x3F3504F3U
    cdef uint32_t shifted = as_word(uniform) + (0x3F800000U - root_half)
    cdef float e = <float> (127 - <int32_t> (shifted >> 23))
    cdef float m = as_float((shifted & 0x007FFFFFU) + root_half)
    cdef float s = (m - <float> 1.0) / (m + <float> 1.0)
    cdef float w = s * s
    return <float> 1.38629436 * e - s * (
        <float> 4.00000047 + w * (<float> 1.33304533 + w * <float> 0.82589818)
    )


cdef inline void to_direction(uint32_t bits, float* first, float* second) noexcept nogil:
    """A point of the unit circle, as in `to_normals`. Its sign bits make it exactly symmetric."""
    cdef float t = centred(bits)
    cdef float w = t * t
    cdef float s = t * (
        (<float> 1.11072073 - <float> 0.456765155 * w)
        + w * w * (<float> 0.0563424222 - <float> 0.00325421092 * w)
    )
    cdef float c = (<float> 0.70710676 - <float> 0.87235552 * w) + w * w * (
        <float> 0.17932127 - <float> 0.01443075 * w
    )
    first[0] = as_float(as_word(c + s) ^ ((bits << 23) & 0x80000000U))
    second[0] = as_float(as_word(c - s) ^ ((bits << 24) & 0x80000000U))


cdef inline void fill_words(Streams* s, uint32_t* words) noexcept nogil:
    """Two rows of 32 bits."""
    cdef Py_ssize_t lane
    cdef uint64_t bits
    for lane in range(LANES):
        bits = next_bits(s, lane)
        words[lane], words[LANES + lane] = <uint32_t> (bits >> 32), <uint32_t> bits


cdef inline void fill_quick_normals(Streams* s, double* tile, Py_ssize_t rows) noexcept nogil:
    """Rows come in fours. The radius still starts from 52 bits, so the tails reach as far."""
    cdef uint32_t words[2 * LANES]
    cdef float radius[2 * LANES]
    cdef float first[2 * LANES]
    cdef float second[2 * LANES]
    cdef Py_ssize_t row, i
    for row in range(0, rows, 4):
        for i in range(LANES):
            radius[i] = <float> to_uniform(next_bits(s, i))
            radius[LANES + i] = <float> to_uniform(next_bits(s, i))
        fill_words(s, words)
        for i in range(2 * LANES):
            radius[i] = sqrtf(chi_square(radius[i]))
        for i in range(2 * LANES):
            to_direction(words[i], &first[i], &second[i])
        for i in range(2 * LANES):
            tile[row * LANES + i] = radius[i] * first[i]
            tile[(row + 2) * LANES + i] = radius[i] * second[i]


cdef inline float word_chi_square(uint32_t bits) noexcept nogil:
    return chi_square(<float> <int32_t> ((bits >> 1) | 1U) * <float> 4.656612873077393e-10)


cdef inline void fill_metropolis(
    Streams* s, bint gaussian, float* step, float* slack, Py_ssize_t rows
) noexcept nogil:
    """Steps, and -2 log(uniform) to accept them by. Rows come in pairs.

    Half the bits will do here, because a step need only be symmetric.
    """
    cdef uint32_t words[4 * LANES]
    cdef Py_ssize_t row, i
    cdef float radius, first, second
    for row in range(0, rows, 2):
        fill_words(s, words)
        fill_words(s, words + 2 * LANES)
        if gaussian:
            for i in range(LANES):
                radius = sqrtf(word_chi_square(words[i]))
                to_direction(words[LANES + i], &first, &second)
                step[row * LANES + i] = radius * first
                step[(row + 1) * LANES + i] = radius * second
        else:
            for i in range(2 * LANES):
                step[row * LANES + i] = <float> 2.0 * centred(words[i])
        for i in range(2 * LANES):
            slack[row * LANES + i] = word_chi_square(words[2 * LANES + i])
