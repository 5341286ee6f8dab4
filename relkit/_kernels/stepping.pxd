# One time step of LANES trajectories. relkit.dynamics.recursion describes the scheme.
#
# All variables live in registers of LANES numbers: registers[number * LANES + lane].

from libc.math cimport fabs
from libc.string cimport memcpy

from relkit._kernels.lanemath cimport as_bits, as_double
from relkit._kernels.memory cimport Input, Output, opaque
from relkit._kernels.products cimport AT_ONCE, PANEL, Five, copy, multiply
from relkit._kernels.streams cimport LANES

ctypedef void (*Step)(double, double*, double*) noexcept nogil
ctypedef void (*StepWithData)(double, double*, double*, void*) noexcept nogil

# Row r sets register target[r] to the sum of coefficient[k] * register source[k],
# for k from start[r] up to start[r + 1].
cdef struct Rows:
    const Py_ssize_t* target
    const Py_ssize_t* opens_mode
    const Py_ssize_t* alike  # so many rows from here on are one dense matrix
    const Py_ssize_t* start
    const Py_ssize_t* source
    const double* coefficient

cdef struct Devices:
    Py_ssize_t count
    # The first of `count` consecutive registers each.
    Py_ssize_t drift
    Py_ssize_t velocity
    Py_ssize_t elastic
    Py_ssize_t acceleration
    Py_ssize_t plastic
    Py_ssize_t predicted
    const double* response  # (count, count): acceleration of each drift per plastic elongation
    const double* onset
    const double* span
    double tolerance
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


cdef inline void apply_row(const Rows* rows, Py_ssize_t row, double* registers) noexcept nogil:
    cdef double total[LANES]
    cdef Py_ssize_t lane, k = rows.start[row], stop = rows.start[row + 1]
    cdef const double* c = rows.coefficient
    cdef const double* x0 = registers + rows.source[k] * LANES
    cdef const double* x1
    cdef const double* x2
    cdef const double* x3
    for lane in range(LANES):
        total[lane] = c[k] * x0[lane]
    k += 1
    while k + 4 <= stop:
        x0, x1 = registers + rows.source[k] * LANES, registers + rows.source[k + 1] * LANES
        x2, x3 = registers + rows.source[k + 2] * LANES, registers + rows.source[k + 3] * LANES
        for lane in range(LANES):
            total[lane] = (
                total[lane]
                + c[k] * x0[lane] + c[k + 1] * x1[lane] + c[k + 2] * x2[lane] + c[k + 3] * x3[lane]
            )
        k += 4
    while k < stop:
        x0 = registers + rows.source[k] * LANES
        for lane in range(LANES):
            total[lane] += c[k] * x0[lane]
        k += 1
    memcpy(registers + rows.target[row] * LANES, total, sizeof(total))


cdef inline void apply_dense(
    const Rows* rows, Py_ssize_t row, Py_ssize_t count, double* registers, double* panels
) noexcept nogil:
    """The arithmetic is that of `apply_row`, to the last bit. The last rows may be done twice."""
    cdef Py_ssize_t size = rows.start[row + 1] - rows.start[row], part, k, i, first
    cdef const Py_ssize_t* source = rows.source + rows.start[row]
    cdef Five five
    for k in range(size):
        for part in range(LANES // PANEL):
            copy(registers + source[k] * LANES + part * PANEL, panels + (part * size + k) * PANEL)
    for k in range((count + AT_ONCE - 1) // AT_ONCE):
        first = row + min(AT_ONCE * k, count - AT_ONCE)
        for i in range(AT_ONCE):
            five.row[i] = rows.coefficient + rows.start[first] + i * size
            five.out[i] = registers + rows.target[first + i] * LANES
        for part in range(LANES // PANEL):
            multiply(&five, 0, size, panels + part * size * PANEL, part * PANEL)


cdef inline void apply_mode(Input c, Input load, Output mode) noexcept nogil:
    """The four rows of one uncoupled mode in one pass. Its four registers are consecutive."""
    cdef double x_now = c[1], v_now = c[3], xx = c[4], xv = c[5], x_before = c[6]
    cdef double vx = c[7], vv = c[8], v_before = c[9], x, v, f
    cdef Py_ssize_t lane
    for lane in range(LANES):
        f = load[lane]
        x = mode[lane] = mode[2 * LANES + lane] + x_now * f
        v = mode[LANES + lane] = mode[3 * LANES + lane] + v_now * f
        mode[2 * LANES + lane] = xx * x + xv * v + x_before * f
        mode[3 * LANES + lane] = vx * x + vv * v + v_before * f


cdef inline void apply_rows(
    const Rows* rows, Py_ssize_t row, Py_ssize_t stop, double* registers, double* scratch
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double* target
    while row < stop:
        if rows.opens_mode[row]:
            k, target = rows.start[row], registers + rows.target[row] * LANES
            apply_mode(rows.coefficient + k, registers + rows.source[k + 1] * LANES, target)
            row += 4
        elif min(rows.alike[row], stop - row) >= AT_ONCE:
            k = min(rows.alike[row], stop - row)
            apply_dense(rows, row, k, registers, scratch)
            row += k
        else:
            apply_row(rows, row, registers)
            row += 1


cdef inline void update_acceleration(
    const Devices* d, Py_ssize_t i, double* registers, const double* active
) noexcept nogil:
    cdef double a[LANES]
    cdef const double* c = d.response + i * d.count
    cdef const double* p = registers + d.plastic * LANES
    cdef double* target = registers + (d.acceleration + i) * LANES
    cdef double old
    cdef Py_ssize_t j, lane
    for lane in range(LANES):
        a[lane] = registers[(d.elastic + i) * LANES + lane] + c[0] * p[lane]
    for j in range(1, d.count - 3, 4):
        for lane in range(LANES):
            a[lane] += (c[j] * p[j * LANES + lane] + c[j + 1] * p[(j + 1) * LANES + lane]) + (
                c[j + 2] * p[(j + 2) * LANES + lane] + c[j + 3] * p[(j + 3) * LANES + lane]
            )
    for j in range(d.count - (d.count - 1) % 4, d.count):
        for lane in range(LANES):
            a[lane] += c[j] * p[j * LANES + lane]
    for lane in range(LANES):
        old = target[lane]
        target[lane] = a[lane] if active[lane] > 0.0 else old


cdef inline void update_device(
    const Devices* d, Py_ssize_t i, double dt, Input registers, Output p, Output change
) noexcept nogil:
    """Solve one device's Crank-Nicolson equation for `p`, given the last iterate of the motion."""
    cdef const double* x = registers + (d.drift + i) * LANES
    cdef const double* v = registers + (d.velocity + i) * LANES
    cdef const double* a = registers + (d.acceleration + i) * LANES
    cdef const double* predicted = registers + (d.predicted + i) * LANES
    cdef double onset = d.onset[i], span = d.span[i], travel, stretch, yielded, updated
    cdef double to_velocity = d.to_velocity, to_drift = d.to_drift
    cdef double zero = opaque(0.0), one = opaque(1.0)
    cdef Py_ssize_t lane
    for lane in range(LANES):
        # p = predicted + travel * g, where g (Oswald 2008, 4.30-4.33) is piecewise linear in p.
        # Solving for g in closed form converges where plain substitution, A.14, would oscillate.
        travel = 0.5 * dt * (v[lane] + to_velocity * a[lane])
        stretch = x[lane] + to_drift * a[lane] - predicted[lane]
        stretch = as_double(as_bits(stretch) ^ (as_bits(travel) & 0x8000000000000000ULL))
        yielded = max((stretch - onset) / (span + fabs(travel)), zero)
        updated = predicted[lane] + travel * min(yielded, one)
        change[lane] = max(change[lane], fabs(updated - p[lane]))
        p[lane] = updated


cdef inline void iterate_devices(
    const Devices* d, double dt, double* registers, double* faulty
) noexcept nogil:
    """A lane that has converged stays as it is, so no result depends on its neighbours."""
    cdef double active[LANES]
    cdef double change[LANES]
    cdef Py_ssize_t i, lane, remaining
    for lane in range(LANES):
        active[lane] = 1.0
    for _ in range(d.max_iterations):
        for lane in range(LANES):
            change[lane] = 0.0
        for i in range(d.count):
            update_acceleration(d, i, registers, active)
        for i in range(d.count):
            update_device(d, i, dt, registers, registers + (d.plastic + i) * LANES, change)
        remaining = 0
        for lane in range(LANES):
            active[lane] = min(active[lane], change[lane] - d.tolerance)
            remaining += active[lane] > 0.0
        if remaining == 0:
            return
    for lane in range(LANES):
        faulty[lane] += active[lane] > 0.0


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
