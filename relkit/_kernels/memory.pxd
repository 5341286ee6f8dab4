# Hints to the compiler and the processor. They change no result.

cdef extern from *:
    """
    #if defined(__GNUC__)
    /* Without the empty asm, GCC drops a function that does nothing but prefetch. */
    #define relkit_prefetch(address) do { __builtin_prefetch(address); __asm__(""); } while (0)
    #else
    #define relkit_prefetch(address) ((void) (address))
    #endif
    """
    void relkit_prefetch(const void* address) noexcept nogil

    # Arguments that overlap with no other. Without that promise, loops go through temporary copies.
    ctypedef double* Output "double* __restrict"
    ctypedef const double* Input "const double* __restrict"


cdef inline void prefetch(const double* start, Py_ssize_t count) noexcept nogil:
    """Begin to load these numbers into the cache, while other work goes on."""
    cdef Py_ssize_t i
    for i in range(0, count, 8):
        relkit_prefetch(start + i)
