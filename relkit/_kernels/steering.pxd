# Steering the noise of a linear system into an event: one output passes its limit at one time.
#
# The noise moves along that output's slopes. A sample's weight follows from sums over all events,
# which are taken as the response passes by.

from libc.math cimport fabs

from relkit._kernels.lanemath cimport unguarded_exponential
from relkit._kernels.memory cimport Input, Output, opaque
from relkit._kernels.single cimport fill_quick_normals
from relkit._kernels.streams cimport LANES, Streams

cdef enum:
    ROWS = 32

# relkit.dynamics.paths.Steering describes the arrays.
cdef struct Steering:
    Py_ssize_t n_steps, n_loads, n_outputs
    const double* gain
    const double* pulses
    const double* first
    const double* tilts  # or NULL, for the conditional density
    double exceeds
    const Py_ssize_t* time
    const Py_ssize_t* output
    const double* sigma
    const double* target
    double* u  # or NULL
    double* sums

# The samples of one block.
cdef struct Course:
    const double* slopes[LANES]  # but for the gain, and for time 0
    const double* first[LANES]
    double shift[LANES]  # so many times its slopes are added to the noise
    double hits[LANES]
    double tilt[LANES]
    Py_ssize_t rows  # from here on, all slopes are zero


cdef inline void set_course(
    const Steering* s, Course* course, const Py_ssize_t* samples, Streams streams
) noexcept nogil:
    """For the conditional density, a copy of the streams tells how far the noise goes by itself."""
    cdef double z[ROWS * LANES]
    cdef double slopes[LANES]
    cdef double gone[LANES]
    cdef Py_ssize_t lane, i, row, start = 0, m = s.n_loads, time, output
    course.rows = 0
    for lane in range(LANES):
        time, output = s.time[samples[lane]], s.output[samples[lane]]
        course.slopes[lane] = s.pulses + (output * (2 * s.n_steps - 1) + s.n_steps - 1 - time) * m
        course.first[lane] = s.first + (time * s.n_outputs + output) * m
        course.rows = max(course.rows, (time + 1) * m)
        course.hits[lane] = course.tilt[lane] = gone[lane] = 0.0
    while start < course.rows and not s.tilts:
        fill_quick_normals(&streams, z, ROWS)
        for row in range(min(<Py_ssize_t> ROWS, course.rows - start)):
            read_slopes(s, course, start + row, slopes)
            for lane in range(LANES):
                gone[lane] += s.gain[start + row] * slopes[lane] * z[row * LANES + lane]
        start += ROWS
    for lane in range(LANES):
        i = samples[lane]
        course.shift[lane] = (s.target[i] - gone[lane] / s.sigma[i]) / s.sigma[i]


cdef inline void read_slopes(
    const Steering* s, const Course* course, Py_ssize_t row, Output slopes
) noexcept nogil:
    cdef const double* const* source = &course.first[0] if row < s.n_loads else &course.slopes[0]
    cdef Py_ssize_t lane
    for lane in range(LANES):
        slopes[lane] = source[lane][row]


cdef inline void steer(
    const Steering* s,
    const Course* course,
    const Py_ssize_t* samples,
    Py_ssize_t start,
    Py_ssize_t rows,
    Output z,
) noexcept nogil:
    """Move so many rows of noise, of which the first is number `start`."""
    cdef double slopes[LANES]
    cdef Py_ssize_t row, lane, dim = s.n_steps * s.n_loads
    cdef double* out
    for row in range(min(rows, course.rows - start)):
        read_slopes(s, course, start + row, slopes)
        for lane in range(LANES):
            z[row * LANES + lane] += s.gain[start + row] * slopes[lane] * course.shift[lane]
    for lane in range(LANES if s.u else 0):
        out = s.u + samples[lane] * dim + start
        for row in range(min(rows, dim - start)):
            out[row] = z[row * LANES + lane]


cdef inline void tally(
    const Steering* s, Course* course, Py_ssize_t event, Input y, double weight, bint two_sided
) noexcept nogil:
    """Add the event of one output at one time."""
    cdef double demands[LANES]
    cdef double exceeds = s.exceeds, offset, slope, mirrored, low, high
    cdef Py_ssize_t lane
    for lane in range(LANES):
        demands[lane] = fabs(weight * y[lane]) if two_sided else weight * y[lane]
        course.hits[lane] += 1.0 if demands[lane] >= exceeds else 0.0
    if not s.tilts:
        return
    low, high = opaque(-707.0), opaque(709.0)
    offset, slope, mirrored = s.tilts[3 * event], s.tilts[3 * event + 1], s.tilts[3 * event + 2]
    for lane in range(LANES):
        demands[lane] = unguarded_exponential(min(max(offset + slope * demands[lane], low), high))
        course.tilt[lane] += demands[lane]
    for lane in range(LANES if mirrored else 0):
        course.tilt[lane] += mirrored / demands[lane]
