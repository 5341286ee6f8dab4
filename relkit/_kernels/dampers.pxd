# One Newton step for the forces of viscous dampers, f = c |v|**alpha sign(v).
#
# Each damper keeps a point (v, f) of its curve, and the building answers those forces with
# velocities of its own. Near v = 0 the curve is vertical or flat, so Newton's method in either
# variable alone would fail. The step returns to the curve by whichever variable is the steadier.

from libc.math cimport fabs

from relkit._kernels.lanemath cimport power, with_sign_of
from relkit._kernels.memory cimport Input, Output, opaque
from relkit._kernels.streams cimport LANES

cdef struct Dampers:
    Py_ssize_t count
    const Py_ssize_t* storey
    Py_ssize_t force, speed  # registers
    Py_ssize_t work  # count (count + 2) registers
    Py_ssize_t law  # in `own`: each one's DAMPER_LAW numbers
    Py_ssize_t mobility  # in `own`: (count, count), the velocity that a force takes away in a step
    double tolerance

# At v + mobility f = KNEE, the damper is as mobile as the building.
cdef enum:
    COEFFICIENT, ALPHA, KNEE, DAMPER_LAW


cdef inline void subtract(Input factor, Input row, Py_ssize_t size, Output out) noexcept nogil:
    cdef Py_ssize_t k, lane
    for k in range(size):
        for lane in range(LANES):
            out[k * LANES + lane] -= factor[lane] * row[k * LANES + lane]


cdef inline void solve(Py_ssize_t n, double* matrix, double* x) noexcept nogil:
    """In place, for a positive definite matrix. Only its upper triangle is used."""
    cdef double factor[LANES]
    cdef Py_ssize_t i, j, lane
    cdef double* row
    for i in range(n):
        row = matrix + i * n * LANES
        for lane in range(LANES):
            row[i * LANES + lane] = 1.0 / row[i * LANES + lane]
        for j in range(i + 1, n):
            for lane in range(LANES):
                factor[lane] = row[j * LANES + lane] * row[i * LANES + lane]
            subtract(factor, row + j * LANES, n - j, matrix + (j * n + j) * LANES)
            subtract(factor, x + i * LANES, 1, x + j * LANES)
    for i in range(n - 1, -1, -1):
        row = matrix + i * n * LANES
        for j in range(i + 1, n):
            subtract(row + j * LANES, x + j * LANES, 1, x + i * LANES)
        for lane in range(LANES):
            x[i * LANES + lane] *= row[i * LANES + lane]


cdef inline void return_to_curve(
    Input law, Input mobility, Input step, Input slope, Input excess, Output v, Output f
) noexcept nogil:
    """Where the curve has the step's v + mobility f, the steadier variable has a known share."""
    cdef double c, alpha, speed, force, total, size, given, found, old_v, old_f
    cdef double least = opaque(1e-300)
    cdef bint by_speed
    cdef Py_ssize_t lane
    for lane in range(LANES):
        c, alpha = law[COEFFICIENT * LANES + lane], law[ALPHA * LANES + lane]
        old_v, old_f = v[lane], f[lane]
        speed, force = old_v + slope[lane] * step[lane], (old_f + step[lane]) * mobility[lane]
        total = speed + force
        size = fabs(total)
        by_speed = (size - law[KNEE * LANES + lane]) * (1.0 if alpha <= 1.0 else -1.0) > 0.0
        given = with_sign_of(speed if by_speed else force, total)
        given = min(max(given, size * (alpha if by_speed else 1.0) / (1.0 + alpha)), size)
        given = given / (1.0 if by_speed else max(mobility[lane] * c, least))
        found = power(given, alpha if by_speed else 1.0 / alpha)
        speed = with_sign_of(given if by_speed else found, total)
        force = with_sign_of(c * (found if by_speed else given), total)
        v[lane] = speed if excess[lane] > 0.0 else old_v
        f[lane] = force if excess[lane] > 0.0 else old_f


cdef inline void update_dampers(
    const Dampers* d,
    double to_velocity,
    const double* velocity,
    const double* acceleration,
    const double* elastic,
    const double* own,
    double* registers,
    double* unsettled,
) noexcept nogil:
    """`unsettled` becomes positive for the lanes that needed the step."""
    cdef Py_ssize_t n = d.count, i, k, at, lane, remaining = 0
    cdef const double* mobility = own + d.mobility * LANES
    cdef const double* alpha
    cdef double* f = registers + d.force * LANES
    cdef double* v = registers + d.speed * LANES
    cdef double* step = registers + d.work * LANES
    cdef double* slope = step + n * LANES
    cdef double* matrix = slope + n * LANES
    cdef double excess[LANES]
    cdef double scale[LANES]
    for lane in range(LANES):
        excess[lane] = scale[lane] = 0.0
    for i in range(n):
        at, k = d.storey[i] * LANES, i * LANES
        for lane in range(LANES):
            step[k + lane] = velocity[at + lane] + to_velocity * acceleration[at + lane]
            step[k + lane] -= v[k + lane]
        for lane in range(LANES):
            excess[lane] = max(excess[lane], fabs(step[k + lane]))
            scale[lane] = max(
                scale[lane], fabs(velocity[at + lane]) + to_velocity * fabs(elastic[at + lane])
            )
    for lane in range(LANES):
        excess[lane] -= d.tolerance * scale[lane] + 1e-100
        unsettled[lane] = max(unsettled[lane], excess[lane])
        remaining += excess[lane] > 0.0
    if remaining == 0:
        return
    for k in range(n * n * LANES):
        matrix[k] = mobility[k]
    for i in range(n):
        k, alpha = i * LANES, own + (d.law + DAMPER_LAW * i + ALPHA) * LANES
        for lane in range(LANES):
            slope[k + lane] = fabs(v[k + lane]) / (alpha[lane] * fabs(f[k + lane]) + 1e-200)
        for lane in range(LANES):
            matrix[(n + 1) * k + lane] += slope[k + lane]
    solve(n, matrix, step)
    for i in range(n):
        k = i * LANES
        return_to_curve(
            own + (d.law + DAMPER_LAW * i) * LANES, mobility + (n + 1) * k, step + k, slope + k,
            excess, v + k, f + k,
        )
