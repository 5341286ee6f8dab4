"""What this build and this processor can do. Compiled for the baseline instruction set."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define RELKIT_OPENMP _OPENMP
    #else
    #define RELKIT_OPENMP 0
    #define omp_get_max_threads() 1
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


def openmp_version():
    return RELKIT_OPENMP


def max_threads():
    return omp_get_max_threads()


def instruction_sets():
    supported = {"baseline": True, "avx2": RELKIT_AVX2, "avx512": RELKIT_AVX512}
    return [name for name in supported if supported[name]]
