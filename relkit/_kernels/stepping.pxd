# One time step of LANES trajectories. relkit.dynamics.recursion describes the scheme.
#
# All variables live in registers of LANES numbers: registers[number * LANES + lane].
# So do the coefficients in `own`, which may differ from lane to lane.

from libc.string cimport memcpy

from relkit._kernels.memory cimport Input, Output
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
    const Py_ssize_t* own  # where a row's coefficients begin in `own`, or -1 if lanes share them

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


cdef inline void apply_own_row(
    const Rows* rows, Py_ssize_t row, Input c, double* registers
) noexcept nogil:
    """The arithmetic is that of `apply_row`, to the last bit."""
    cdef double total[LANES]
    cdef const Py_ssize_t* source = rows.source + rows.start[row]
    cdef const double* x = registers + source[0] * LANES
    cdef Py_ssize_t lane, k
    for lane in range(LANES):
        total[lane] = c[lane] * x[lane]
    for k in range(1, rows.start[row + 1] - rows.start[row]):
        x = registers + source[k] * LANES
        for lane in range(LANES):
            total[lane] += c[k * LANES + lane] * x[lane]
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


cdef inline void apply_own_mode(Input c, Input load, Output mode) noexcept nogil:
    cdef double x, v, f
    cdef Py_ssize_t lane
    for lane in range(LANES):
        f = load[lane]
        x = mode[lane] = mode[2 * LANES + lane] + c[LANES + lane] * f
        v = mode[LANES + lane] = mode[3 * LANES + lane] + c[3 * LANES + lane] * f
        mode[2 * LANES + lane] = (
            c[4 * LANES + lane] * x + c[5 * LANES + lane] * v + c[6 * LANES + lane] * f
        )
        mode[3 * LANES + lane] = (
            c[7 * LANES + lane] * x + c[8 * LANES + lane] * v + c[9 * LANES + lane] * f
        )


cdef inline void apply_rows(
    const Rows* rows,
    Py_ssize_t row,
    Py_ssize_t stop,
    const double* own,
    double* registers,
    double* scratch,
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double* target
    cdef const double* load
    while row < stop:
        if rows.opens_mode[row]:
            k, target = rows.start[row], registers + rows.target[row] * LANES
            load = registers + rows.source[k + 1] * LANES
            if rows.own[row] < 0:
                apply_mode(rows.coefficient + k, load, target)
            else:
                apply_own_mode(own + rows.own[row] * LANES, load, target)
            row += 4
        elif rows.own[row] >= 0:
            apply_own_row(rows, row, own + rows.own[row] * LANES, registers)
            row += 1
        elif min(rows.alike[row], stop - row) >= AT_ONCE:
            k = min(rows.alike[row], stop - row)
            apply_dense(rows, row, k, registers, scratch)
            row += k
        else:
            apply_row(rows, row, registers)
            row += 1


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
