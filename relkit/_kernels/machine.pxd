cdef double seconds() noexcept nogil
cdef int team_for(int threads, double now) noexcept nogil
cdef void note_gain(int team, double gain, double now) noexcept nogil
