# Hints to the compiler and the processor. They change no result.

cdef extern from *:
    """
    #if defined(__GNUC__)
    /* Without the empty asm, GCC drops a function that does nothing but prefetch. */
    #define relkit_prefetch(address) do { __builtin_prefetch(address); __asm__(""); } while (0)
    #else
    #define relkit_prefetch(address) ((void) (address))
    #endif

    static inline double relkit_opaque(double x) { volatile double y = x; return y; }

    #if !defined(__GNUC__)
    #define RELKIT_WIDTH 1
    typedef double relkit_vector;
    #else
    #if defined(__AVX512F__)
    #define RELKIT_WIDTH 8
    #elif defined(__AVX__)
    #define RELKIT_WIDTH 4
    #else
    #define RELKIT_WIDTH 2
    #endif
    typedef double relkit_vector
        __attribute__((vector_size(8 * RELKIT_WIDTH), aligned(8), may_alias));
    #endif
    """
    # Its argument. Knowing a bound's value, GCC makes slow blends out of a plain min or max.
    double opaque "relkit_opaque" (double x) noexcept nogil

    # So many numbers in one register, for loops that a compiler would vectorise the wrong way.
    enum: WIDTH "RELKIT_WIDTH"
    ctypedef double Vector "relkit_vector"

    void relkit_prefetch(const void* address) noexcept nogil

    # Arguments that overlap with no other. Without that promise, loops go through temporary copies.
    ctypedef double* Output "double* __restrict"
    ctypedef const double* Input "const double* __restrict"


cdef inline void prefetch(const double* start, Py_ssize_t count) noexcept nogil:
    """Begin to load these numbers into the cache, while other work goes on."""
    cdef Py_ssize_t i
    for i in range(0, count, 8):
        relkit_prefetch(start + i)
