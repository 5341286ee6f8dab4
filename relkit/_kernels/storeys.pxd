# The non-linear parts of a shear building's time step. relkit.dynamics.yielding describes them.
#
# Registers and the lanes' `own` coefficients are those of stepping.pxd.

from libc.math cimport fabs

from relkit._kernels.dampers cimport Dampers, update_dampers
from relkit._kernels.lanemath cimport as_bits, as_double, power, with_sign_of
from relkit._kernels.memory cimport Input, Output, opaque
from relkit._kernels.streams cimport LANES

# Each member but the counts is the first of consecutive registers, or of coefficients in `own`.
cdef struct Devices:
    Py_ssize_t count  # 0, or one for each storey
    Py_ssize_t plastic, predicted
    Py_ssize_t law  # each one's onset and span

cdef struct Frames:
    Py_ssize_t count
    Py_ssize_t plastic
    Py_ssize_t memory  # each one's last drift, its z then, and its last plastic increment
    Py_ssize_t work
    Py_ssize_t law  # each one's FRAME_LAW numbers
    int exponent  # 1 or 2 if all have it, else 0

cdef enum:
    PER_YIELD, LOADING, UNLOADING, EXPONENT, ULTIMATE, FEEDBACK, FRAME_LAW

cdef struct Storeys:
    Py_ssize_t count, n_unknown, max_iterations
    Py_ssize_t drift, velocity, elastic, acceleration, unknown
    const double* response  # (count, n_unknown), or NULL if it is in `own`
    Py_ssize_t own_response, tolerance
    double to_drift, to_velocity
    Devices devices
    Frames frames
    Dampers dampers


cdef inline void update_acceleration(
    const Storeys* s, Py_ssize_t i, const double* own, double* registers, const double* active
) noexcept nogil:
    cdef double a[LANES]
    cdef const double* c
    cdef const double* p = registers + s.unknown * LANES
    cdef const double* elastic = registers + (s.elastic + i) * LANES
    cdef double* target = registers + (s.acceleration + i) * LANES
    cdef double old
    cdef Py_ssize_t j, lane, n = s.n_unknown
    if s.response:
        c = s.response + i * n
        for lane in range(LANES):
            a[lane] = elastic[lane] + c[0] * p[lane]
        for j in range(1, n - 3, 4):
            for lane in range(LANES):
                a[lane] += (c[j] * p[j * LANES + lane] + c[j + 1] * p[(j + 1) * LANES + lane]) + (
                    c[j + 2] * p[(j + 2) * LANES + lane] + c[j + 3] * p[(j + 3) * LANES + lane]
                )
        for j in range(n - (n - 1) % 4, n):
            for lane in range(LANES):
                a[lane] += c[j] * p[j * LANES + lane]
    else:
        c = own + (s.own_response + i * n) * LANES
        for lane in range(LANES):
            a[lane] = elastic[lane] + c[lane] * p[lane]
        for j in range(1, n):
            for lane in range(LANES):
                a[lane] += c[j * LANES + lane] * p[j * LANES + lane]
    for lane in range(LANES):
        old = target[lane]
        target[lane] = a[lane] if active[lane] > 0.0 else old


cdef inline void update_device(
    const Storeys* s, Py_ssize_t i, double dt, Input law, Input registers, Output p, Output change
) noexcept nogil:
    """Solve one device's Crank-Nicolson equation for `p`, given the last iterate of the motion."""
    cdef const double* x = registers + (s.drift + i) * LANES
    cdef const double* v = registers + (s.velocity + i) * LANES
    cdef const double* a = registers + (s.acceleration + i) * LANES
    cdef const double* predicted = registers + (s.devices.predicted + i) * LANES
    cdef double travel, stretch, yielded, updated
    cdef double to_velocity = s.to_velocity, to_drift = s.to_drift
    cdef double zero = opaque(0.0), one = opaque(1.0)
    cdef Py_ssize_t lane
    for lane in range(LANES):
        # p = predicted + travel * g, where g (Oswald 2008, 4.30-4.33) is piecewise linear in p.
        # Solving for g in closed form converges where plain substitution, A.14, would oscillate.
        travel = 0.5 * dt * (v[lane] + to_velocity * a[lane])
        stretch = with_sign_of(x[lane] + to_drift * a[lane] - predicted[lane], travel)
        yielded = max((stretch - law[lane]) / (law[LANES + lane] + fabs(travel)), zero)
        updated = predicted[lane] + travel * min(yielded, one)
        change[lane] = max(change[lane], fabs(updated - p[lane]))
        p[lane] = updated


cdef inline void begin_frame(
    int exponent, Input law, Input memory, Output work, Output p
) noexcept nogil:
    """Guess `p`. To `work` go z's slope and half its change, then what going back adds to them."""
    cdef const double* z = memory + LANES
    cdef double lower[LANES]  # |z / yield|**(exponent - 1)
    cdef double loading, unloading, forth, back, share, bend
    cdef Py_ssize_t lane
    for lane in range(LANES):
        p[lane] = memory[lane] - z[lane] + memory[2 * LANES + lane]
        lower[lane] = 1.0 if exponent == 1 else fabs(z[lane]) * law[PER_YIELD * LANES + lane]
    for lane in range(LANES if exponent == 0 else 0):
        lower[lane] = power(lower[lane], law[EXPONENT * LANES + lane] - 1.0)
    for lane in range(LANES):
        loading, unloading = law[LOADING * LANES + lane], law[UNLOADING * LANES + lane]
        forth = loading if z[lane] >= 0.0 else unloading
        back = unloading if z[lane] >= 0.0 else loading
        bend = lower[lane] * law[PER_YIELD * LANES + lane]
        share = bend * fabs(z[lane])
        bend = with_sign_of(0.5 * law[EXPONENT * LANES + lane] * bend, z[lane] + 0.0)
        work[lane], work[LANES + lane] = 1.0 - forth * share, forth * bend
        work[2 * LANES + lane] = (forth - back) * share
        work[3 * LANES + lane] = (back - forth) * bend


cdef inline void update_frame(
    const Storeys* s,
    Py_ssize_t i,
    Input law,
    Input registers,
    Input active,
    Output p,
    Output change,
) noexcept nogil:
    """A linearly implicit step of z along the drift: of order 2, and stable at any length.

    A change of `p` moves the storey's own drift, and so `p` again. Much of that is anticipated.
    """
    cdef const double* x = registers + (s.drift + i) * LANES
    cdef const double* a = registers + (s.acceleration + i) * LANES
    cdef const double* last = registers + (s.frames.memory + 3 * i) * LANES
    cdef const double* work = registers + (s.frames.work + 4 * i) * LANES
    cdef double to_drift = s.to_drift, half = opaque(0.5)
    cdef double travel, slope, bend, back, ultimate, step
    cdef double drift[LANES]
    cdef double z[LANES]
    cdef double divisor[LANES]
    cdef double gain[LANES]
    cdef Py_ssize_t lane
    # In one loop, each lane's chain of operations would be too long to overlap with the next.
    for lane in range(LANES):
        drift[lane] = x[lane] + to_drift * a[lane]
        travel = drift[lane] - last[lane]
        back = as_double(as_bits(1.0) & (0 - (as_bits(travel) >> 63)))  # 1 or 0, with no branch
        slope = work[lane] + back * work[2 * LANES + lane]
        bend = work[LANES + lane] + back * work[3 * LANES + lane]
        z[lane], divisor[lane], gain[lane] = travel * slope, travel * bend, 1.0 - slope
    for lane in range(LANES):
        z[lane] = last[LANES + lane] + z[lane] / max(1.0 + divisor[lane], half)
    for lane in range(LANES):
        ultimate = law[ULTIMATE * LANES + lane]
        step = (drift[lane] - p[lane]) - min(max(z[lane], -ultimate), ultimate)
        step = step if active[lane] > 0.0 else 0.0
        change[lane] = max(change[lane], fabs(step))
        p[lane] += step * (1.0 + law[FEEDBACK * LANES + lane] * gain[lane])


cdef inline void end_frame(
    const Storeys* s, double dt, Input a, Input p, Output x, Output v, Output memory
) noexcept nogil:
    """In the same pass, the motion becomes the next predictor."""
    cdef double to_drift = s.to_drift, onward = 0.5 * dt * dt + dt * s.to_velocity
    cdef Py_ssize_t lane
    for lane in range(LANES):
        memory[2 * LANES + lane] = p[lane] - (memory[lane] - memory[LANES + lane])
        memory[lane] = x[lane] + to_drift * a[lane]
        memory[LANES + lane] = memory[lane] - p[lane]
        x[lane] += dt * v[lane] + onward * a[lane]
        v[lane] += dt * a[lane]


cdef inline void sweep(
    const Storeys* s, double dt, const double* own, double* registers, double* active
) noexcept nogil:
    """A lane that has converged stays as it is, so no result depends on its neighbours."""
    cdef double change[LANES]
    cdef Py_ssize_t i, lane
    cdef const double* law
    cdef double* p
    cdef double zero = opaque(0.0)
    for lane in range(LANES):
        change[lane] = zero
    for i in range(s.count):
        update_acceleration(s, i, own, registers, active)
        if s.frames.count:  # at once, so that the next storey gains by it
            law = own + (s.frames.law + FRAME_LAW * i) * LANES
            p = registers + (s.frames.plastic + i) * LANES
            update_frame(s, i, law, registers, active, p, change)
    for i in range(s.devices.count):
        law = own + (s.devices.law + 2 * i) * LANES
        update_device(s, i, dt, law, registers, registers + (s.devices.plastic + i) * LANES, change)
    for lane in range(LANES):
        change[lane] -= own[s.tolerance * LANES + lane]
    if s.dampers.count:
        update_dampers(
            &s.dampers, s.to_velocity, registers + s.velocity * LANES,
            registers + s.acceleration * LANES, registers + s.elastic * LANES,
            own, registers, change,
        )
    for lane in range(LANES):
        active[lane] = min(active[lane], change[lane])


cdef inline void iterate_storeys(
    const Storeys* s, double dt, const double* own, double* registers, double* faulty
) noexcept nogil:
    cdef double active[LANES]
    cdef const Frames* frames = &s.frames
    cdef Py_ssize_t i, lane, remaining
    for lane in range(LANES):
        active[lane] = 1.0
    for i in range(frames.count):
        begin_frame(
            frames.exponent, own + (frames.law + FRAME_LAW * i) * LANES,
            registers + (frames.memory + 3 * i) * LANES, registers + (frames.work + 4 * i) * LANES,
            registers + (frames.plastic + i) * LANES,
        )
    for _ in range(s.max_iterations):
        sweep(s, dt, own, registers, active)
        remaining = 0
        for lane in range(LANES):
            remaining += active[lane] > 0.0
        if remaining == 0:
            break
    for lane in range(LANES if remaining else 0):
        faulty[lane] += active[lane] > 0.0
    for i in range(frames.count):
        end_frame(
            s, dt, registers + (s.acceleration + i) * LANES,
            registers + (frames.plastic + i) * LANES, registers + (s.drift + i) * LANES,
            registers + (s.velocity + i) * LANES, registers + (frames.memory + 3 * i) * LANES,
        )
