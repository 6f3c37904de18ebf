# Types and scalar helpers for every compiled module.

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t

# GCC's and Clang's extensions, for what they do not do unasked.
cdef extern from *:
    """
    /* Each block width must get its own unrolled copy of a pass, however large. */
    #ifdef __OPTIMIZE__
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    #endif

    #ifdef __AVX2__
    #define KAKZ_LANES 4
    #else
    #define KAKZ_LANES 2
    #endif
    typedef double kakz_lanes __attribute__((vector_size(8 * KAKZ_LANES), aligned(8), may_alias));

    static CYTHON_INLINE void kakz_axpy(int n, double a, const double *x, double *y) {
        int c = 0;
        for (; c + KAKZ_LANES <= n; c += KAKZ_LANES)
            *(kakz_lanes *)(y + c) += a * *(const kakz_lanes *)(x + c);
        for (; c < n; c++) y[c] += a * x[c];
    }
    """
    void real_axpy "kakz_axpy"(int n, double a, const double* x, double* y) nogil
    void prefetch "__builtin_prefetch"(const void* address) nogil

ctypedef fused index:
    int32_t
    int64_t

ctypedef fused scalar:
    double
    double complex

ctypedef double complex cdouble


cdef inline scalar conj(scalar a) noexcept nogil:
    if scalar is double:
        return a
    else:
        return a.conjugate()


cdef inline double real(scalar a) noexcept nogil:
    if scalar is double:
        return a
    else:
        return a.real


cdef inline double square(scalar a) noexcept nogil:
    return real(conj(a) * a)


cdef inline void axpy(int n, scalar a, const scalar* x, scalar* y) noexcept nogil:
    cdef int c
    if scalar is double:
        real_axpy(n, a, x, y)
    else:
        for c in range(n):
            y[c] = y[c] + a * x[c]
