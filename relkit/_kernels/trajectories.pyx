"""Time integration of many trajectories at once, each from a time and a state of its own."""

import numpy as np

cimport cython
from libc.math cimport NAN
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from relkit._kernels.dampers cimport Dampers
from relkit._kernels.lanemath cimport as_bits, as_double
from relkit._kernels.memory cimport Input, Output, prefetch
from relkit._kernels.parallel cimport in_chunks
from relkit._kernels.single cimport fill_quick_normals
from relkit._kernels.steering cimport Course, Steering, set_course, steer, tally
from relkit._kernels.stepping cimport Rows, UserStep, apply_rows, call_user_step
from relkit._kernels.storeys cimport Devices, Frames, Storeys, iterate_storeys
from relkit._kernels.streams cimport LANES, Key, Streams, as_key, seed_lane

BLOCK = LANES

cdef enum:
    TILE_ROWS = 32

cdef struct System:
    Py_ssize_t n_steps, n_loads, n_registers, n_state, n_outputs
    double dt
    const double* gain  # (2 n_steps, n_loads): lanes that have ended run on into the padding
    bint steady  # the gain is the same at all times
    const double* own  # (samples, n_own): the coefficients that lanes do not share
    const double* own_at_start  # (n_own,): what multiplies them at time 0
    Py_ssize_t n_own
    Py_ssize_t gain_stride, own_stride  # from sample to sample; 0 if there is one for all
    const Py_ssize_t* state
    const Py_ssize_t* outputs
    const double* weights
    const Py_ssize_t* two_sided
    Rows rows
    Rows first_rows  # for time 0
    Py_ssize_t split, n_rows
    bint lone_mode  # it is one oscillator, watched by its displacement
    Storeys storeys
    UserStep user

# The noise of sample i is row rows[i] of u or, if there are streams, drawn from stream i.
cdef struct Noise:
    double* u
    Py_ssize_t stride
    const Py_ssize_t* rows
    const Py_ssize_t* streams
    Key key

cdef struct Job:
    System system
    Noise noise
    const Py_ssize_t* order
    Py_ssize_t* time
    double* state
    double* peak
    const double* until
    const Py_ssize_t* recorded
    Py_ssize_t n_recorded
    double* record
    const Steering* steering

cdef struct Block:
    Streams streams
    Course course
    double peak[LANES]
    double until[LANES]  # NaN for never
    double faulty[LANES]
    Py_ssize_t sample[LANES]
    Py_ssize_t start[LANES]
    Py_ssize_t gain[LANES]  # where its gain begins
    bint running[LANES]
    bint aligned  # all lanes see the same gain


cdef void begin(
    const Job* job, Block* block, double* registers, Py_ssize_t first, Py_ssize_t size
) noexcept nogil:
    """Spare lanes repeat the last sample."""
    cdef const System* system = &job.system
    cdef Py_ssize_t lane, i, j
    block.aligned = system.gain_stride == 0
    for lane in range(LANES):
        i = block.sample[lane] = job.order[first + min(lane, size - 1)]
        block.start[lane], block.peak[lane] = job.time[i], job.peak[i]
        block.gain[lane] = i * system.gain_stride + job.time[i] * system.n_loads
        block.running[lane], block.faulty[lane] = lane < size, 0.0
        block.until[lane] = job.until[i] if job.until and lane < size else NAN
        block.aligned = block.aligned and (system.steady or block.start[lane] == block.start[0])
        for j in range(system.n_state):
            registers[system.state[j] * LANES + lane] = job.state[i * system.n_state + j]
        if job.noise.streams:
            seed_lane(&block.streams, lane, job.noise.key, job.noise.streams[i])
    if job.steering:
        set_course(job.steering, &block.course, block.sample, block.streams)


cdef void read_own(
    const System* system, const Block* block, bint at_start, double* own
) noexcept nogil:
    cdef Py_ssize_t lane, k
    cdef const double* source
    for lane in range(LANES):
        source = system.own + block.sample[lane] * system.own_stride
        for k in range(system.n_own):
            own[k * LANES + lane] = source[k] * system.own_at_start[k] if at_start else source[k]


cdef Py_ssize_t harvest(
    const Job* job, Block* block, const double* registers, Py_ssize_t step
) noexcept nogil:
    """Store the lanes that have ended. Return the step at which the next will, or -1."""
    cdef const System* system = &job.system
    cdef Py_ssize_t lane, i, j, end, horizon = -1
    cdef double value
    for lane in range(LANES):
        if not block.running[lane]:
            continue
        i, end = block.sample[lane], system.n_steps - block.start[lane]
        if step < end and not (step > 0 and block.peak[lane] >= block.until[lane]):
            horizon = end if horizon < 0 else min(horizon, end)
            continue
        block.running[lane], block.until[lane] = False, NAN
        job.time[i] = block.start[lane] + step
        job.peak[i] = NAN if block.faulty[lane] else block.peak[lane]
        if job.steering:
            job.steering.sums[2 * i] = block.course.hits[lane]
            job.steering.sums[2 * i + 1] = block.course.tilt[lane]
        for j in range(system.n_state):
            value = job.state[i * system.n_state + j] = registers[system.state[j] * LANES + lane]
            if value != value:
                job.peak[i] = NAN
    return horizon


cdef void read_noise(
    const Job* job, const Block* block, Py_ssize_t step, double* tile, Py_ssize_t rows
) noexcept nogil:
    cdef Py_ssize_t m = job.system.n_loads, dim = job.system.n_steps * m, lane, row, offset
    cdef const double* source
    for lane in range(LANES):
        offset = min((block.start[lane] + step) * m, dim)
        source = job.noise.u + job.noise.rows[block.sample[lane]] * job.noise.stride + offset
        for row in range(min(rows, dim - offset)):
            tile[row * LANES + lane] = source[row]


cdef inline void prefetch_noise(
    const Job* job, const Block* block, Py_ssize_t step, Py_ssize_t lane, Py_ssize_t rows
) noexcept nogil:
    """One lane at each step: the processor cannot follow so many rows at once by itself."""
    cdef Py_ssize_t m = job.system.n_loads, dim = job.system.n_steps * m
    cdef Py_ssize_t offset = min((block.start[lane] + step) * m, dim)
    cdef const double* source = job.noise.u + job.noise.rows[block.sample[lane]] * job.noise.stride
    prefetch(source + offset, min(rows + 8, dim - offset))


cdef inline void set_loads(
    const System* system, const Block* block, Py_ssize_t step, Input z, Output registers
) noexcept nogil:
    cdef Py_ssize_t m = system.n_loads, j, lane
    cdef const double* gain
    cdef double common
    for j in range(m):
        gain = system.gain + step * m + j
        if block.aligned:
            common = gain[block.gain[0]]
            for lane in range(LANES):
                registers[j * LANES + lane] = common * z[j * LANES + lane]
        else:
            for lane in range(LANES):
                registers[j * LANES + lane] = gain[block.gain[lane]] * z[j * LANES + lane]


cdef inline void take_step(
    const System* system,
    Block* block,
    Py_ssize_t step,
    const double* own,
    double* registers,
    double* scratch,
) noexcept nogil:
    cdef const Rows* rows = &system.first_rows if block.start[0] + step == 0 else &system.rows
    cdef Py_ssize_t lane
    apply_rows(rows, 0, system.split, own, registers, scratch)
    if system.storeys.count:
        iterate_storeys(&system.storeys, system.dt, own, registers, block.faulty)
    elif system.user.function:
        for lane in range(LANES):
            if block.running[lane] and not block.faulty[lane]:
                block.faulty[lane] = call_user_step(
                    system.user, (block.start[lane] + step) * system.dt, registers + lane, scratch
                )
    apply_rows(rows, system.split, system.n_rows, own, registers, scratch)


cdef inline void raise_peaks(Input y, double weight, bint two_sided, Output peak) noexcept nogil:
    cdef uint64_t mask = 0xFFFFFFFFFFFFFFFFULL >> two_sided  # clears the sign bit, or nothing
    cdef Py_ssize_t lane
    for lane in range(LANES):
        peak[lane] = max(peak[lane], as_double(as_bits(weight * y[lane]) & mask))


cdef inline void update_peaks(
    const System* system, Block* block, const double* registers
) noexcept nogil:
    cdef Py_ssize_t i
    cdef const double* y
    cdef double peak[LANES]  # which can stay in the vector registers
    memcpy(peak, block.peak, sizeof(peak))
    for i in range(system.n_outputs):
        y = registers + system.outputs[i] * LANES
        raise_peaks(y, system.weights[i], system.two_sided[i], peak)
    memcpy(block.peak, peak, sizeof(peak))


cdef inline bint any_passed(const Block* block) noexcept nogil:
    cdef Py_ssize_t lane, passed = 0
    for lane in range(LANES):
        passed += block.peak[lane] >= block.until[lane]
    return passed > 0


cdef Py_ssize_t swing(
    const Job* job, Block* block, Py_ssize_t step, Py_ssize_t most, Input z, Output carried
) noexcept nogil:
    """Up to `most` steps of a lone mode, which fits in the processor's registers. Count them.

    The arithmetic is that of `set_loads`, `apply_mode` and `update_peaks`, to the last bit.
    """
    cdef const System* system = &job.system
    cdef const double* c = system.rows.coefficient
    cdef const double* gain = system.gain + block.start[0] + step
    cdef double x_now = c[1], v_now = c[3], xx = c[4], xv = c[5], x_before = c[6]
    cdef double vx = c[7], vv = c[8], v_before = c[9], weight = system.weights[0], x, v, f
    cdef uint64_t mask = 0xFFFFFFFFFFFFFFFFULL >> system.two_sided[0]
    cdef Py_ssize_t t, lane
    for t in range(most):
        if not job.noise.streams:
            prefetch_noise(job, block, step + most, (step + t) % LANES, TILE_ROWS)
        for lane in range(LANES):
            f = gain[t] * z[t * LANES + lane]
            x, v = carried[lane] + x_now * f, carried[LANES + lane] + v_now * f
            carried[lane] = xx * x + xv * v + x_before * f
            carried[LANES + lane] = vx * x + vv * v + v_before * f
            block.peak[lane] = max(block.peak[lane], as_double(as_bits(weight * x) & mask))
        if job.until and any_passed(block):
            return t + 1
    return most


cdef void swing_steered(
    const Job* job, Block* block, Py_ssize_t step, Py_ssize_t steps, Input z, Output carried
) noexcept nogil:
    """Like `swing`, for events instead of the peak."""
    cdef const System* system = &job.system
    cdef const double* c = system.rows.coefficient
    cdef double x_now = c[1], v_now = c[3], xx = c[4], xv = c[5], x_before = c[6]
    cdef double vx = c[7], vv = c[8], v_before = c[9], v, f
    cdef double x[LANES]
    cdef Py_ssize_t t, lane
    for t in range(steps):
        for lane in range(LANES):
            f = system.gain[step + t] * z[t * LANES + lane]
            x[lane], v = carried[lane] + x_now * f, carried[LANES + lane] + v_now * f
            carried[lane] = xx * x[lane] + xv * v + x_before * f
            carried[LANES + lane] = vx * x[lane] + vv * v + v_before * f
        tally(job.steering, &block.course, step + t, x, system.weights[0], system.two_sided[0])


cdef inline void tally_outputs(
    const Job* job, Block* block, Py_ssize_t step, const double* registers
) noexcept nogil:
    cdef const System* system = &job.system
    cdef Py_ssize_t i
    for i in range(system.n_outputs):
        tally(
            job.steering, &block.course, step * system.n_outputs + i,
            registers + system.outputs[i] * LANES, system.weights[i], system.two_sided[i],
        )


cdef void write_record(
    const Job* job, const Block* block, Py_ssize_t step, const double* registers
) noexcept nogil:
    cdef Py_ssize_t lane, j
    cdef double* out
    for lane in range(LANES):
        out = job.record + (block.sample[lane] * job.system.n_steps + step) * job.n_recorded
        for j in range(job.n_recorded):
            out[j] = registers[job.recorded[j] * LANES + lane]


cdef void advance_block(const void* context, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
    cdef const Job* job = <const Job*> context
    cdef System system = job.system
    cdef Py_ssize_t m = system.n_loads, tile_steps = 4 * max(1, TILE_ROWS // (4 * m))
    cdef Py_ssize_t i, horizon, taken, step = 0, used = tile_steps
    cdef Py_ssize_t rows = system.n_registers + tile_steps * m + system.n_own
    cdef Py_ssize_t spare = system.n_registers * LANES
    cdef void* memory = calloc(64 + (rows * LANES + spare) * sizeof(double) + sizeof(Block), 1)
    if memory == NULL:
        for i in range(first, first + size):
            job.peak[job.order[i]] = NAN
        return
    # Aligned to cache lines, which a vector would otherwise straddle.
    cdef double* registers = <double*> ((<size_t> memory + 63) & ~(<size_t> 63))
    cdef double* tile = registers + system.n_registers * LANES
    cdef double* own = tile + tile_steps * m * LANES
    cdef double* scratch = registers + rows * LANES
    cdef Block* block = <Block*> (scratch + spare)
    cdef const double* z

    begin(job, block, registers, first, size)
    read_own(&system, block, block.start[0] == 0, own)
    horizon = harvest(job, block, registers, 0)
    while horizon >= 0:
        if used == tile_steps:
            used = 0
            if job.noise.streams:
                fill_quick_normals(&block.streams, tile, tile_steps * m)
            else:
                read_noise(job, block, step, tile, tile_steps * m)
            if job.steering:
                steer(job.steering, &block.course, block.sample, step * m, tile_steps * m, tile)
        z, taken = tile + used * m * LANES, 1
        if system.lone_mode and block.aligned and step > 0 and not job.n_recorded:
            taken = min(tile_steps - used, horizon - step)
            if job.steering:
                swing_steered(job, block, step, taken, z, registers + system.state[0] * LANES)
            else:
                taken = swing(job, block, step, taken, z, registers + system.state[0] * LANES)
        else:
            if not job.noise.streams:
                prefetch_noise(job, block, step - used + tile_steps, step % LANES, tile_steps * m)
            set_loads(&system, block, step, z, registers)
            take_step(&system, block, step, own, registers, scratch)
            if block.start[0] + step == 0:
                read_own(&system, block, False, own)
            if job.steering:
                tally_outputs(job, block, step, registers)
            else:
                update_peaks(&system, block, registers)
            if job.n_recorded:
                write_record(job, block, step, registers)
        step, used = step + taken, used + taken
        if step == horizon or (job.until and any_passed(block)):
            horizon = harvest(job, block, registers, step)
    free(memory)


def alike_rows(rows):
    """For each row, how many from there on have the same sources, and overwrite none of them."""
    counts = [0] * (len(rows) + 1)
    for i in range(len(rows) - 1, -1, -1):
        if len(rows[i].sources) > 2 and rows[i].target not in rows[i].sources and rows[i].own < 0:
            same = counts[i + 1] and rows[i + 1].sources == rows[i].sources
            counts[i] = 1 + counts[i + 1] if same else 1
    return counts


@cython.final
cdef class Integrator:
    cdef System system
    cdef list arrays  # keeps alive what `system` points to

    def __init__(self, recursion, gain, watch):
        cdef System* system = &self.system
        self.arrays = []
        memset(system, 0, sizeof(System))
        system.n_steps, system.n_loads = gain.shape[gain.ndim - 2], gain.shape[gain.ndim - 1]
        system.dt, system.n_registers = recursion.dt, recursion.n_registers
        padding = [(0, 0)] * (gain.ndim - 2) + [(0, system.n_steps), (0, 0)]
        system.gain = self.floats(np.pad(gain, padding, "edge"))
        system.gain_stride = 2 * system.n_steps * system.n_loads * (gain.ndim == 3)
        system.steady = gain.ndim == 2 and (gain == gain[0]).all()
        own = recursion.table()
        system.own, system.n_own = self.floats(own), own.shape[1]
        system.own_at_start = self.floats(recursion.own_at_start)
        system.own_stride = system.n_own * (len(own) > 1)
        system.state, system.n_state = self.indices(recursion.state), len(recursion.state)
        system.outputs, system.n_outputs = self.indices(watch.registers), len(watch.registers)
        system.weights, system.two_sided = self.floats(watch.weights), self.indices(watch.two_sided)

        rows = recursion.rows
        system.n_rows = len(rows)
        system.split = recursion.split
        system.rows.own = self.indices([row.own for row in rows])
        system.rows.target = self.indices([row.target for row in rows])
        system.rows.opens_mode = self.indices([row.opens_mode for row in rows])
        system.rows.alike = self.indices(alike_rows(rows))
        system.rows.start = self.indices(np.cumsum([0] + [len(row.sources) for row in rows]))
        system.rows.source = self.indices([j for row in rows for j in row.sources])
        system.rows.coefficient = self.floats([c for row in rows for c in row.coefficients])
        system.first_rows = system.rows
        system.first_rows.coefficient = self.floats([c for row in rows for c in row.at_start])
        system.lone_mode = (
            len(rows) == 4 and rows[0].opens_mode and system.n_loads == 1 and recursion.user is None
            and list(watch.registers) == [rows[0].target] and rows[0].own < 0
        )
        if recursion.storeys is not None:
            self.describe_storeys(recursion.storeys)
        if recursion.user is not None:
            self.describe_user_step(recursion.user)

    cdef describe_storeys(self, given):
        cdef Storeys* own = &self.system.storeys
        own.count, own.n_unknown = len(given.drift), len(given.unknown)
        own.drift, own.velocity, own.elastic = given.drift[0], given.velocity[0], given.elastic[0]
        own.acceleration, own.unknown = given.acceleration[0], given.unknown[0]
        own.to_drift, own.to_velocity = given.to_drift, given.to_velocity
        own.tolerance, own.max_iterations = given.tolerance, given.max_iterations
        if isinstance(given.response, int):
            own.own_response = given.response
        else:
            own.response = self.floats(given.response)
        if (part := given.devices) is not None:
            own.devices = Devices(own.count, part.plastic[0], part.predicted[0], part.law)
        if (part := given.frames) is not None:
            own.frames = Frames(
                own.count, part.plastic[0], part.memory[0], part.work[0], part.law, part.exponent
            )
        if (part := given.dampers) is not None:
            own.dampers = Dampers(
                len(part.storeys), self.indices(part.storeys), part.force[0], part.speed[0],
                part.work[0], part.law, part.mobility, part.tolerance,
            )

    cdef describe_user_step(self, user):
        self.arrays.append(user.step)
        self.system.user = UserStep(
            user.step.address, user.step.data, user.step.takes_data,
            user.state[0], len(user.state), self.indices(user.loads), len(user.loads),
        )

    cdef const double* floats(self, values) except NULL:
        cdef const double[::1] view = np.append(np.asarray(values, np.float64), 0.0)
        self.arrays.append(view)
        return &view[0]

    cdef const Py_ssize_t* indices(self, values) except NULL:
        cdef const Py_ssize_t[::1] view = np.append(values, 0).astype(np.intp)
        self.arrays.append(view)
        return &view[0]

    def advance(
        self, paths, noise, const Py_ssize_t[::1] order, const double[::1] until, int threads
    ):
        cdef Job job = self.job(paths, noise, order)
        if until is not None:
            job.until = &until[0]
        with nogil:
            in_chunks(advance_block, &job, order.shape[0], LANES, threads)

    def record(self, paths, noise, const Py_ssize_t[::1] registers, int threads):
        cdef const Py_ssize_t[::1] order = np.arange(len(paths.time), dtype=np.intp)
        cdef Job job = self.job(paths, noise, order)
        record = np.empty((order.shape[0], self.system.n_steps, registers.shape[0]))
        cdef double[:, :, ::1] out = record
        job.recorded, job.n_recorded, job.record = &registers[0], registers.shape[0], &out[0, 0, 0]
        with nogil:
            in_chunks(advance_block, &job, order.shape[0], LANES, threads)
        return record

    def steered(self, paths, noise, steering, double[:, ::1] u, int threads):
        cdef const Py_ssize_t[::1] order = np.argsort(steering.time)
        cdef const Py_ssize_t[::1] time = steering.time, output = steering.output
        cdef const double[::1] sigma = steering.sigma, target = steering.target
        cdef const double[:, :, ::1] pulses = steering.pulses, first = steering.first
        cdef const double[:, :, ::1] tilts = steering.tilts
        cdef double[:, ::1] sums = np.full((order.shape[0], 2), np.nan)
        cdef Steering own = Steering(
            self.system.n_steps, self.system.n_loads, self.system.n_outputs, self.system.gain,
            &pulses[0, 0, 0], &first[0, 0, 0], NULL, steering.exceeds,
            &time[0], &output[0], &sigma[0], &target[0], NULL, &sums[0, 0],
        )
        if tilts is not None:
            own.tilts = &tilts[0, 0, 0]
        if u.shape[0]:
            own.u = &u[0, 0]
        cdef Job job = self.job(paths, noise, order)
        job.steering = &own
        with nogil:
            in_chunks(advance_block, &job, order.shape[0], LANES, threads)
        return np.asarray(sums)

    cdef Job job(self, paths, noise, const Py_ssize_t[::1] order) except *:
        cdef Py_ssize_t[::1] time = paths.time
        cdef double[:, ::1] state = paths.state
        cdef double[::1] peak = paths.peak
        return Job(
            self.system, as_noise(noise), &order[0], &time[0], &state[0, 0], &peak[0],
            NULL, NULL, 0, NULL, NULL,
        )


cdef Py_ssize_t row_stride(const double[:, :] u) except? -1:
    """The noise may be the last columns of an array."""
    if u.shape[1] > 1 and u.strides[1] != sizeof(double):
        raise ValueError("a sample's noise must be contiguous")
    return u.strides[0] // <Py_ssize_t> sizeof(double)


cdef Noise as_noise(noise) except *:
    cdef const double[:, :] u = noise.u
    cdef const Py_ssize_t[::1] rows = noise.rows, streams = noise.streams
    cdef Noise source
    memset(&source, 0, sizeof(Noise))
    if u is not None:
        source.u, source.stride, source.rows = <double*> &u[0, 0], row_stride(u), &rows[0]
    if streams is not None:
        source.streams, source.key = &streams[0], as_key(noise.key)
    return source


cdef struct Build:
    Noise noise
    const Py_ssize_t* start
    double* out
    const Py_ssize_t* rows
    Py_ssize_t dim, stride


cdef void build_block(const void* context, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
    cdef const Build* job = <const Build*> context
    cdef Streams streams
    cdef double tile[TILE_ROWS * LANES]
    cdef Py_ssize_t lane, i, row, left, done = 0, longest = 0
    cdef const double* prefix
    cdef double* out
    for lane in range(LANES):
        i = first + min(lane, size - 1)
        seed_lane(&streams, lane, job.noise.key, job.noise.streams[i])
        longest = max(longest, job.dim - job.start[i])
        if lane < size and job.start[i] > 0:
            prefix = job.noise.u + job.noise.rows[i] * job.noise.stride
            out = job.out + job.rows[i] * job.stride
            if prefix != out:
                memcpy(out, prefix, job.start[i] * sizeof(double))
    while done < longest:
        fill_quick_normals(&streams, tile, TILE_ROWS)
        for lane in range(size):
            i = first + lane
            out = job.out + job.rows[i] * job.stride + job.start[i] + done
            left = job.dim - job.start[i] - done
            for row in range(min(<Py_ssize_t> TILE_ROWS, left)):
                out[row] = tile[row * LANES + lane]
            if left > TILE_ROWS:
                prefetch(out + TILE_ROWS, min(<Py_ssize_t> TILE_ROWS + 8, left - TILE_ROWS))
        done += TILE_ROWS


def build_noise(
    noise,
    const Py_ssize_t[::1] start,
    double[:, :] out,
    const Py_ssize_t[::1] rows,
    int threads,
):
    cdef Build job
    if rows.shape[0] == 0:
        return
    job = Build(as_noise(noise), &start[0], &out[0, 0], &rows[0], out.shape[1], row_stride(out))
    with nogil:
        in_chunks(build_block, &job, rows.shape[0], LANES, threads)
