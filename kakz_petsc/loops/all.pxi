from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t

ctypedef fused index:
    int32_t
    int64_t

ctypedef fused scalar:
    double
    double complex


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


include "sweeps.pxi"
include "patches.pxi"
include "blocks.pxi"
include "entries.pxi"
include "graph.pxi"
