# Elementary functions with no branch and no libm call, so that loops over them vectorise.
# The coefficients are Chebyshev fits.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef inline double as_double(uint64_t bits) noexcept nogil:
    cdef double value
    memcpy(&value, &bits, 8)
    return value


cdef inline uint64_t as_bits(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return bits


cdef inline double with_sign_of(double x, double y) noexcept nogil:
    """x, negated if y is negative."""
    return as_double(as_bits(x) ^ (as_bits(y) & 0x8000000000000000ULL))


cdef inline double minus_two_log(double x) noexcept nogil:
    """-2 log(x) for a positive normal number, to a relative error of 3e-14."""
    # x = 2**e m with m in [sqrt(1/2), sqrt(2)), and log(m) = 2 atanh((m - 1) / (m + 1)).
    cdef uint64_t root_half = 0x3FE6A09E667F3BCDULL
    cdef uint64_t shifted = as_bits(x) + (0x3FF0000000000000ULL - root_half)
    cdef double e = as_double((shifted >> 52) | 0x4330000000000000ULL) - 4503599627371519.0
    cdef double m = as_double((shifted & 0x000FFFFFFFFFFFFFULL) + root_half)
    cdef double s = (m - 1.0) / (m + 1.0)
    cdef double w = s * s
    cdef double w2 = w * w
    return -1.3862943611198906 * e - s * (
        (3.9999999999998943 + 1.3333333335915851 * w)
        + w2 * (
            (0.7999998978366476 + 0.5714433229175145 * w)
            + w2 * (0.4434849982015498 + 0.3921619127950611 * w)
        )
    )


cdef inline double scaled_sin(double t) noexcept nogil:
    """sin(pi t / 2) / sqrt(2) for |t| <= 1/2, to 3e-15."""
    cdef double w = t * t
    cdef double w2 = w * w
    return t * (
        (1.1107207345395869 - 0.45676559374834513 * w)
        + w2 * (
            (0.05635119636529245 - 0.0033104990052577913 * w)
            + w2 * (0.00011344062121406245 - 2.514744841463022e-06 * w)
        )
    )


cdef inline double scaled_cos(double t) noexcept nogil:
    """cos(pi t / 2) / sqrt(2) for |t| <= 1/2, to 4e-14."""
    cdef double w = t * t
    cdef double w2 = w * w
    return (0.7071067811865083 - 0.8723580249435388 * w) + w2 * (
        (0.17937142868863376 - 0.01475269970345574 * w)
        + w2 * (0.0006499454972073488 - 1.7572284709328437e-05 * w)
    )


cdef inline double exponential(double x) noexcept nogil:
    """exp(x) to 3e-16, held between 1e-307 and 1e308."""
    return unguarded_exponential(min(max(x, -707.0), 709.0))


cdef inline double unguarded_exponential(double x) noexcept nogil:
    """Meaningless unless -707 <= x <= 709."""
    # x = k log(2) + r. Adding 1.5 * 2**52 rounds to an integer, which lands in the low bits.
    cdef double shifted = x * 1.4426950408889634 + 6755399441055744.0
    cdef double k = shifted - 6755399441055744.0
    cdef double r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    cdef double r2 = r * r
    cdef double r4 = r2 * r2
    cdef double series = (
        (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120))
    ) + r4 * (
        ((1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880)))
        + r4 * ((1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600))
    )
    return as_double(as_bits(1.0 + (r + r2 * series)) + (as_bits(shifted) << 52))


cdef inline double power(double x, double y) noexcept nogil:
    """x**y for x >= 0, where 0 counts as 1e-300."""
    return exponential(-0.5 * y * minus_two_log(x + 1e-300))
