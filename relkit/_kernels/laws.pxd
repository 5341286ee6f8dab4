# The quantile functions of the common laws, as functions of a standard normal variate z.
# Each works from the nearer tail, so none loses accuracy where Phi(z) would round to 1.

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport M_SQRT1_2, erfc, fabs, log, log1p, pow

from relkit._kernels.lanemath cimport exponential

ctypedef double (*Inverse)(double, double, int) noexcept nogil

cdef enum Kind:
    NORMAL  # first + second * z
    LOGNORMAL  # the same for log x
    GUMBEL  # location, scale
    WEIBULL  # shape, scale
    GAMMA  # shape, scale
    UNIFORM  # low, high

cdef struct Law:
    Py_ssize_t kind
    double first
    double second

# SciPy's inverses of the lower and the upper incomplete gamma function.
cdef struct GammaInverses:
    Inverse lower
    Inverse upper


cdef inline double tail(double z) noexcept nogil:
    """Phi(-|z|), but never 0."""
    return max(0.5 * erfc(fabs(z) * M_SQRT1_2), DBL_MIN)


cdef inline double minus_log_cdf(double z) noexcept nogil:
    return -log(tail(z)) if z < 0.0 else -log1p(-tail(z))


cdef inline double positive(double x) noexcept nogil:
    return min(max(x, DBL_MIN), DBL_MAX)


cdef inline void apply_law(
    Law law, GammaInverses gamma, double* z, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a = law.first, b = law.second
    if law.kind == NORMAL:
        for i in range(count):
            z[i] = a + b * z[i]
    elif law.kind == LOGNORMAL:
        for i in range(count):
            z[i] = exponential(a + b * z[i])
    elif law.kind == GUMBEL:
        for i in range(count):
            z[i] = a - b * log(minus_log_cdf(z[i]))
    elif law.kind == WEIBULL:
        for i in range(count):
            z[i] = minus_log_cdf(-z[i])
            z[i] = positive(b * (z[i] if a == 1.0 else pow(z[i], 1.0 / a)))
    elif law.kind == GAMMA:
        for i in range(count):
            z[i] = positive(b * (gamma.lower if z[i] < 0.0 else gamma.upper)(a, tail(z[i]), 0))
    else:
        for i in range(count):
            z[i] = a + (b - a) * tail(z[i]) if z[i] < 0.0 else b - (b - a) * tail(z[i])
