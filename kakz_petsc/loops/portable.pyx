include "all.pxi"

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define KAKZ_HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define KAKZ_HAS_AVX2 0
    #endif
    """
    bint KAKZ_HAS_AVX2


def has_avx2():
    """Whether this processor can run the other build."""
    return KAKZ_HAS_AVX2
