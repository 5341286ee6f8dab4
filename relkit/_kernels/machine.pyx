"""What this build and this processor can do, and how many threads pay off just now.

Compiled for the baseline instruction set.
"""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define RELKIT_OPENMP _OPENMP
    #else
    #define RELKIT_OPENMP 0
    #define omp_get_max_threads() 1
    #define omp_get_wtime() 0.0
    #endif

    #if defined(__x86_64__) && defined(__GNUC__)
    #define RELKIT_HAS(feature) __builtin_cpu_supports(feature)
    #else
    #define RELKIT_HAS(feature) 0
    #endif
    #define RELKIT_AVX2 (RELKIT_HAS("avx2") && RELKIT_HAS("fma") && RELKIT_HAS("bmi") \
        && RELKIT_HAS("bmi2"))
    #define RELKIT_AVX512 (RELKIT_AVX2 && RELKIT_HAS("avx512f") && RELKIT_HAS("avx512dq") \
        && RELKIT_HAS("avx512vl") && RELKIT_HAS("avx512bw") && RELKIT_HAS("avx512cd"))
    """
    int RELKIT_OPENMP
    bint RELKIT_AVX2
    bint RELKIT_AVX512
    int omp_get_max_threads()
    double omp_get_wtime() nogil

# OpenMP's threads wait for each other by spinning. On cores that other work needs too, a loop of
# microseconds then takes a whole time slice. So the team is halved once it has lost so many seconds
# against a single thread, beyond what it had gained before. Of that, so much is remembered.
cdef double MOST_LOST = 0.001, MOST_REMEMBERED = 0.03
# It stays so for so many times the loss, or twice as long as last time, up to so many seconds.
cdef double WAIT = 20.0, LONGEST_WAIT = 2.0

# Several Python threads may race for these. No result depends on them.
cdef double balance = 0.0, wait = 0.0, until = 0.0
cdef int largest_team = 1
cdef bint adapting = True


cdef double seconds() noexcept nogil:
    return omp_get_wtime()


cdef int team_for(int threads, double now) noexcept nogil:
    return min(threads, largest_team) if now < until else threads


cdef void note_gain(int team, double gain, double now) noexcept nogil:
    global balance, wait, until, largest_team
    balance = min(balance + gain, MOST_REMEMBERED)
    if balance < -MOST_LOST and adapting:
        wait = min(max(-WAIT * balance, 2 * wait if now < until + wait else 0.0), LONGEST_WAIT)
        balance, until, largest_team = 0.0, now + wait, max(team // 2, 1)


def forget_losses(bint for_ever=False):
    """For tests, and for a benchmark's baseline."""
    global balance, wait, until, adapting
    balance = wait = until = 0.0
    adapting = not for_ever


def team_after(int threads, double gain, double now):
    """For tests: the team of a loop at that time, and then note its gain."""
    cdef int team = team_for(threads, now)
    if team > 1:
        note_gain(team, gain, now)
    return team


def openmp_version():
    return RELKIT_OPENMP


def max_threads():
    return omp_get_max_threads()


def instruction_sets():
    supported = {"baseline": True, "avx2": RELKIT_AVX2, "avx512": RELKIT_AVX512}
    return [name for name in supported if supported[name]]
