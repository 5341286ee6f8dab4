# One time step of LANES trajectories. relkit.dynamics.recursion describes the scheme.
#
# All variables live in registers of LANES numbers: registers[number * LANES + lane].

from libc.math cimport copysign, fabs

from relkit._kernels.streams cimport LANES

ctypedef void (*Step)(double, double*, double*) noexcept nogil
ctypedef void (*StepWithData)(double, double*, double*, void*) noexcept nogil

# Row r sets register target[r] to the sum of coefficient[k] * register source[k],
# for k from start[r] up to start[r + 1].
cdef struct Rows:
    const Py_ssize_t* target
    const Py_ssize_t* start
    const Py_ssize_t* source
    const double* coefficient

cdef struct Devices:
    Py_ssize_t count
    # The first of `count` consecutive registers each.
    Py_ssize_t drift
    Py_ssize_t velocity
    Py_ssize_t plastic
    Py_ssize_t predicted
    const double* response  # (count, count): acceleration of each drift per plastic elongation
    const double* onset
    const double* span
    const double* tolerance
    double to_drift
    double to_velocity
    Py_ssize_t max_iterations

cdef struct UserStep:
    size_t function
    size_t data
    bint takes_data
    Py_ssize_t state  # the first of `size` consecutive registers
    Py_ssize_t size
    const Py_ssize_t* loads
    Py_ssize_t n_loads


cdef inline void apply_rows(
    Rows rows, Py_ssize_t first, Py_ssize_t stop, double* registers
) noexcept nogil:
    cdef double total[LANES]
    cdef Py_ssize_t row, k, lane
    cdef const double* source
    cdef double* target
    cdef double coefficient
    for row in range(first, stop):
        k = rows.start[row]
        source, coefficient = registers + rows.source[k] * LANES, rows.coefficient[k]
        for lane in range(LANES):
            total[lane] = coefficient * source[lane]
        for k in range(k + 1, rows.start[row + 1]):
            source, coefficient = registers + rows.source[k] * LANES, rows.coefficient[k]
            for lane in range(LANES):
                total[lane] += coefficient * source[lane]
        target = registers + rows.target[row] * LANES
        for lane in range(LANES):
            target[lane] = total[lane]


cdef inline void update_device(
    Devices d, Py_ssize_t i, double dt, double* registers, const double* active, double* excess
) noexcept nogil:
    """Solve one device's Crank-Nicolson equation, given the last iterate of all elongations."""
    cdef double a[LANES]
    cdef double updated[LANES]
    cdef const double* x = registers + (d.drift + i) * LANES
    cdef const double* v = registers + (d.velocity + i) * LANES
    cdef const double* predicted = registers + (d.predicted + i) * LANES
    cdef double* p = registers + d.plastic * LANES
    cdef double onset = d.onset[i], span = d.span[i], tolerance = d.tolerance[i]
    cdef double coefficient, travel, stretch, g
    cdef Py_ssize_t j, lane
    for lane in range(LANES):
        a[lane] = 0.0
    for j in range(d.count):
        coefficient = d.response[i * d.count + j]
        for lane in range(LANES):
            a[lane] += coefficient * p[j * LANES + lane]
    p += i * LANES
    for lane in range(LANES):
        # p = predicted + travel * g, where g (Oswald 2008, 4.30-4.33) is piecewise linear in p.
        # Solving for g in closed form converges where plain substitution, A.14, would oscillate.
        travel = 0.5 * dt * (v[lane] + d.to_velocity * a[lane])
        stretch = (x[lane] + d.to_drift * a[lane] - predicted[lane]) * copysign(1.0, travel)
        g = min(max((stretch - onset) / (span + fabs(travel)), 0.0), 1.0)
        updated[lane] = predicted[lane] + travel * g
        excess[lane] = max(excess[lane], fabs(updated[lane] - p[lane]) - tolerance)
    for lane in range(LANES):
        g = p[lane]
        p[lane] = updated[lane] if active[lane] > 0.0 else g


cdef inline void iterate_devices(
    Devices d, double dt, double* registers, double* faulty
) noexcept nogil:
    """A lane that has converged stays as it is, so no result depends on its neighbours."""
    cdef double active[LANES]
    cdef double excess[LANES]
    cdef Py_ssize_t i, lane, remaining
    for lane in range(LANES):
        active[lane] = 1.0
    for _ in range(d.max_iterations):
        for lane in range(LANES):
            excess[lane] = 0.0
        for i in range(d.count):
            update_device(d, i, dt, registers, active, excess)
        remaining = 0
        for lane in range(LANES):
            active[lane] = min(active[lane], excess[lane])
            remaining += active[lane] > 0.0
        if remaining == 0:
            return
    for lane in range(LANES):
        faulty[lane] += active[lane]


cdef inline bint call_user_step(
    UserStep user, double t, double* lane_registers, double* scratch
) noexcept nogil:
    """Advance one lane by the user's function. Return whether its state became NaN."""
    cdef double* load = scratch + user.size
    cdef Py_ssize_t i
    cdef bint undefined = False
    for i in range(user.size):
        scratch[i] = lane_registers[(user.state + i) * LANES]
    for i in range(user.n_loads):
        load[i] = lane_registers[user.loads[i] * LANES]
    if user.takes_data:
        (<StepWithData> user.function)(t, scratch, load, <void*> user.data)
    else:
        (<Step> user.function)(t, scratch, load)
    for i in range(user.size):
        lane_registers[(user.state + i) * LANES] = scratch[i]
        undefined = undefined or scratch[i] != scratch[i]
    return undefined
