# Pair copulas: an input's normal variate, from its parent's and an independent one.
#
# Tables take both to the scale on which the family's formula is simple, and the result back.
# relkit.inputs.pair_laws has the formulae, and serves where a table ends.

from libc.math cimport NAN, fabs, sqrt

from relkit._kernels.lanemath cimport exponential, minus_two_log
from relkit._kernels.laws cimport CHUNK, look_up

cdef enum:
    NEWTON_STEPS = 6

cdef enum Family:
    GAUSSIAN
    STUDENT
    CLAYTON
    GUMBEL_PAIR
    FRANK

cdef struct Link:
    Py_ssize_t family
    Py_ssize_t parent
    Py_ssize_t child
    double parent_sign
    double child_sign
    double theta  # or rho
    double freedom
    double centre  # `back` is looked up at (result - centre) * scale
    double scale
    const double* first
    const double* second
    const double* back


cdef inline double logarithm(double x) noexcept nogil:
    return -0.5 * minus_two_log(x)


cdef inline double log_one_plus(double x) noexcept nogil:
    cdef double rounded = 1.0 + x
    return logarithm(rounded) + (x - (rounded - 1.0)) / rounded


cdef inline double exp_minus_one(double x) noexcept nogil:
    """For x >= 0, to 1e-14."""
    cdef double w = x * x
    cdef double series = x + w * (
        (1.0 / 2 + x * (1.0 / 6))
        + w * ((1.0 / 24 + x * (1.0 / 120)) + w * (1.0 / 720 + x * (1.0 / 5040)))
    )
    cdef double direct = exponential(x) - 1.0
    return series if x < 0.03 else direct


cdef inline double softplus(double x) noexcept nogil:
    return max(x, 0.0) + log_one_plus(exponential(-fabs(x)))


cdef inline double log_expm1(double x) noexcept nogil:
    return max(x - 40.0, 0.0) + logarithm(exp_minus_one(min(x, 40.0)))


cdef inline void student(Link link, const double* p, double* q, Py_ssize_t count) noexcept nogil:
    cdef double rho = link.theta, spread = (1.0 - rho * rho) / (link.freedom + 1.0), t, size
    cdef Py_ssize_t i
    for i in range(count):
        t = rho * p[i] + sqrt((link.freedom + p[i] * p[i]) * spread) * q[i]
        size = logarithm(fabs(t) + sqrt(1.0 + t * t))
        q[i] = size if t > 0.0 else -size


cdef inline void clayton(double theta, const double* p, double* q, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        q[i] = log_expm1(exponential(-q[i]) * (theta / (1.0 + theta)))
    for i in range(count):
        q[i] = softplus(q[i] + theta * exponential(-p[i]))
    for i in range(count):
        q[i] = -logarithm(q[i] / theta)


cdef inline void gumbel(double theta, const double* p, double* q, Py_ssize_t count) noexcept nogil:
    cdef double a[CHUNK]
    cdef double t[CHUNK]
    cdef double step[CHUNK]
    cdef double k = theta - 1.0, grown
    cdef Py_ssize_t i
    for i in range(count):
        a[i], q[i] = exponential(-p[i]), exponential(-q[i])
    for i in range(count):
        t[i] = min(q[i] / (a[i] + k), log_one_plus(q[i] / a[i]))
    for _ in range(NEWTON_STEPS):
        for i in range(count):
            grown = a[i] * exp_minus_one(t[i])
            step[i] = (grown + k * t[i] - q[i]) / (grown + a[i] + k)
            t[i] -= step[i]
    for i in range(count):
        q[i] = p[i] - log_expm1(theta * t[i]) / theta
    for i in range(count):
        q[i] = q[i] if step[i] < 1e-7 else NAN  # the next would have been its square


cdef inline void frank(double theta, const double* p, double* q, Py_ssize_t count) noexcept nogil:
    cdef double lower[CHUNK]
    cdef double least = exponential(-theta), rest = least * exp_minus_one(theta), below, upper
    cdef Py_ssize_t i
    for i in range(count):
        below = theta / (1.0 + exponential(-p[i]))
        lower[i] = log_one_plus(rest / (least + exponential(-q[i] - below)))
    for i in range(count):
        upper = log_one_plus(rest / (least + exponential(q[i] - theta / (1.0 + exponential(p[i])))))
        q[i] = logarithm(lower[i] / upper)


cdef inline void apply_link(Link link, double* p, double* q, Py_ssize_t count) noexcept nogil:
    """`q` becomes the child's variate, or NaN where the tables do not reach. `p` is used up."""
    cdef double lacking[CHUNK]
    cdef double own = sqrt(1.0 - link.theta * link.theta) if link.family == GAUSSIAN else 0.0
    cdef Py_ssize_t i
    for i in range(count):
        p[i], q[i] = p[i] * link.parent_sign, q[i] * link.child_sign
    if link.family == GAUSSIAN:
        for i in range(count):
            q[i] = link.child_sign * (link.theta * p[i] + own * q[i])
        return
    look_up(link.first, p, p, count)
    look_up(link.second, q, q, count)
    for i in range(count):
        lacking[i] = 0.0 * (p[i] + q[i])
    if link.family == STUDENT:
        student(link, p, q, count)
    elif link.family == CLAYTON:
        clayton(link.theta, p, q, count)
    elif link.family == GUMBEL_PAIR:
        gumbel(link.theta, p, q, count)
    else:
        frank(link.theta, p, q, count)
    for i in range(count):
        q[i] = (q[i] - link.centre) * link.scale + lacking[i]
    look_up(link.back, q, q, count)
    for i in range(count):
        q[i] *= link.child_sign
