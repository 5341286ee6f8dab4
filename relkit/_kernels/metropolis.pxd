# The random numbers of a Metropolis step, in single precision, which is three times as fast.
#
# That is enough here and nowhere else. A step need only be symmetric, which its sign bit makes it
# exactly, and the probability of accepting it is right to a millionth. The chain's state stays in
# double precision.

from libc.math cimport sqrtf
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy

from relkit._kernels.streams cimport LANES, Streams, next_bits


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


cdef inline float chi_square(uint32_t bits) noexcept nogil:
    """-2 log(uniform), by the method of `minus_two_log`."""
    cdef uint32_t root_half = 0x3F3504F3U
    cdef uint32_t shifted = as_word(<float> <int32_t> ((bits >> 1) | 1U)) - root_half
    cdef float e = <float> (31 - <int32_t> (shifted >> 23))
    cdef float m = as_float((shifted & 0x007FFFFFU) + root_half)
    cdef float s = (m - <float> 1.0) / (m + <float> 1.0)
    cdef float w = s * s
    return <float> 1.38629436 * e - s * (
        <float> 4.00000047 + w * (<float> 1.33304533 + w * <float> 0.82589818)
    )


cdef inline void fill_words(Streams* s, uint32_t* words) noexcept nogil:
    """Two rows of 32 bits."""
    cdef Py_ssize_t lane
    cdef uint64_t bits
    for lane in range(LANES):
        bits = next_bits(s, lane)
        words[lane], words[LANES + lane] = <uint32_t> (bits >> 32), <uint32_t> bits


cdef inline void fill_gaussian_steps(const uint32_t* words, float* step) noexcept nogil:
    cdef Py_ssize_t lane
    cdef uint32_t bits
    cdef float radius, t, w, s, c
    for lane in range(LANES):
        radius, bits = sqrtf(chi_square(words[lane])), words[LANES + lane]
        t = centred(bits)
        w = t * t
        s = t * (<float> 1.11071914 + w * (<float> -0.45665064 + w * <float> 0.05512166))
        c = <float> 0.70710676 + w * (
            <float> -0.87235552 + w * (<float> 0.17932127 + w * <float> -0.01443075)
        )
        step[lane] = as_float(as_word(radius * (c + s)) ^ ((bits << 23) & 0x80000000U))
        step[LANES + lane] = as_float(as_word(radius * (c - s)) ^ ((bits << 24) & 0x80000000U))


cdef inline void fill_metropolis(
    Streams* s, bint gaussian, float* step, float* slack, Py_ssize_t rows
) noexcept nogil:
    """Steps, and -2 log(uniform) to accept them by. Rows come in pairs."""
    cdef uint32_t words[4 * LANES]
    cdef Py_ssize_t row, i
    for row in range(0, rows, 2):
        fill_words(s, words)
        fill_words(s, words + 2 * LANES)
        if gaussian:
            fill_gaussian_steps(words, step + row * LANES)
        else:
            for i in range(2 * LANES):
                step[row * LANES + i] = <float> 2.0 * centred(words[i])
        for i in range(2 * LANES):
            slack[row * LANES + i] = chi_square(words[2 * LANES + i])
