# Quantile functions, as functions of a standard normal variate z: by formula, or from tables.
# Each formula works from the nearer tail, so none loses accuracy where Phi(z) would round to 1.

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport M_SQRT1_2, erfc, fabs, log, log1p, pow
from libc.stdint cimport uint64_t

from relkit._kernels.lanemath cimport as_bits, exponential
from relkit._kernels.memory cimport opaque

cdef enum:
    CHUNK = 128  # the most values at once
    # A table has so many pieces for each unit of z, up to so far out, and a row of NaN at each end.
    PER_UNIT = 16
    REACH = 8
    TERMS = 8

cdef enum Kind:
    NORMAL  # first + second * z
    LOGNORMAL  # the same for log x
    GUMBEL  # location, scale; the table, if any, is that of the standard law
    WEIBULL  # shape, scale; with the same table
    UNIFORM  # low, high; with the standard law's table
    PIECES  # the ends of the support, and the law's own table
    STAIRS  # the table has `size` edges, a power of two, and then the value below each

cdef struct Law:
    Py_ssize_t kind
    double first
    double second
    const double* table
    Py_ssize_t size


cdef inline double tail(double z) noexcept nogil:
    """Phi(-|z|), but never 0."""
    return max(0.5 * erfc(fabs(z) * M_SQRT1_2), DBL_MIN)


cdef inline double minus_log_cdf(double z) noexcept nogil:
    return -log(tail(z)) if z < 0.0 else -log1p(-tail(z))


cdef inline double positive(double x) noexcept nogil:
    return min(max(x, DBL_MIN), DBL_MAX)


cdef inline double by_formula(Law law, double z) noexcept nogil:
    cdef double a = law.first, b = law.second
    if law.kind == GUMBEL:
        return a - b * log(minus_log_cdf(z))
    if law.kind == WEIBULL:
        z = minus_log_cdf(-z)
        return positive(b * (z if a == 1.0 else pow(z, 1.0 / a)))
    return a + (b - a) * tail(z) if z < 0.0 else b - (b - a) * tail(z)


cdef inline bint look_up(
    const double* table, const double* z, double* x, Py_ssize_t count
) noexcept nogil:
    """Whether any is NaN, for want of a piece. Each of the three passes can be vectorised."""
    cdef uint64_t rows[CHUNK]
    cdef double t[CHUNK]
    cdef double t4[CHUNK]
    cdef double folded[4 * CHUNK]
    cdef double place, row, whole = 2.0**52
    cdef double zero = opaque(0.0), last = opaque(2 * PER_UNIT * REACH + 1)
    cdef const double* c
    cdef Py_ssize_t i, k
    for i in range(count):
        place = min(last, max(zero, z[i] * PER_UNIT + (PER_UNIT * REACH + 1)))
        # Adding 2**52 rounds to a whole number, which lands in the low bits.
        row = (place + whole) - whole
        row -= 1.0 if row > place else 0.0
        rows[i], t[i] = (as_bits(row + whole) & 0xFFFF) * TERMS, place - row
        t4[i] = (t[i] * t[i]) * (t[i] * t[i])
    for i in range(count):
        c = table + rows[i]
        for k in range(4):
            folded[4 * i + k] = c[k] + t4[i] * c[4 + k]
    for i in range(count):
        c = folded + 4 * i
        x[i] = c[0] + t[i] * (c[1] + t[i] * (c[2] + t[i] * c[3]))
    return any_nan(x, count)


cdef inline bint any_nan(const double* x, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, found = 0
    for i in range(count):
        found += x[i] != x[i]
    return found > 0


cdef inline bint by_stairs(Law law, const double* z, double* x, Py_ssize_t count) noexcept nogil:
    """All bisections advance together, without a branch."""
    cdef Py_ssize_t below[CHUNK]
    cdef Py_ssize_t i, step = law.size // 2
    for i in range(count):
        below[i] = 0
    while step:
        for i in range(count):
            below[i] += step * (law.table[below[i] + step - 1] < z[i])
        step //= 2
    for i in range(count):
        x[i] = law.table[law.size + below[i]]
    return any_nan(x, count)


cdef inline void by_shared_table(
    Law law, const double* z, double* x, Py_ssize_t count
) noexcept nogil:
    """Beyond the table, the formula serves."""
    cdef double a = law.first, b = law.second, power = -1.0 / law.first
    cdef double y[CHUNK]
    cdef Py_ssize_t i
    for i in range(count):
        y[i] = z[i] if law.kind == GUMBEL else -z[i] if law.kind == WEIBULL else -fabs(z[i])
    cdef bint beyond = look_up(law.table, y, y, count)
    if law.kind == GUMBEL:
        for i in range(count):
            x[i] = a + b * y[i]
    elif law.kind == WEIBULL:
        for i in range(count):
            x[i] = positive(b * exponential(power * y[i]))
    else:
        for i in range(count):
            x[i] = a + (b - a) * y[i] if z[i] < 0.0 else b - (b - a) * y[i]
    for i in range(count if beyond else 0):
        if y[i] != y[i]:
            x[i] = by_formula(law, z[i])


cdef inline bint apply_law(Law law, const double* z, double* x, Py_ssize_t count) noexcept nogil:
    """Whether any value is left as NaN, since the law's own table does not have it."""
    cdef Py_ssize_t i
    cdef double a = law.first, b = law.second
    cdef bint lacking = False
    if law.kind == NORMAL:
        for i in range(count):
            x[i] = a + b * z[i]
    elif law.kind == LOGNORMAL:
        for i in range(count):
            x[i] = exponential(a + b * z[i])
    elif law.kind == STAIRS:
        lacking = by_stairs(law, z, x, count)
    elif law.kind == PIECES:
        lacking = look_up(law.table, z, x, count)
        for i in range(count):  # which leaves a NaN as it is
            x[i] = min(max(x[i], a), b)
    elif law.table:
        by_shared_table(law, z, x, count)
    else:
        for i in range(count):
            x[i] = by_formula(law, z[i])
    return lacking
