"""C functions for other libraries to call.

One written in Python could be interrupted, and could pass on no exception.
"""

from libc.stdlib cimport malloc, realloc

# A malloc and a realloc that refuse large blocks.

cdef double largest = 0


cdef void* bounded_malloc(size_t size) noexcept nogil:
    return malloc(size) if size <= largest else NULL


cdef void* bounded_realloc(void* block, size_t size) noexcept nogil:
    return realloc(block, size) if size <= largest else NULL


def bounded_by(double size):
    """The addresses of the two, which from now on refuse blocks of more bytes than this."""
    global largest
    largest = size
    return <size_t>&bounded_malloc, <size_t>&bounded_realloc


# A KSP's matsolve, which puts its two matrices aside and calls that KSP's solve.

ctypedef int (*Solve)(void* ksp) noexcept nogil

cdef Py_ssize_t solve_word = 0
cdef void* loads = NULL
cdef void* solutions = NULL


cdef int mat_solve(void* ksp, void* B, void* X) noexcept nogil:
    global loads, solutions
    loads, solutions = B, X
    cdef int code = (<Solve*> ksp)[solve_word](ksp)
    loads = solutions = NULL
    return code


def mat_solve_through(Py_ssize_t word):
    """Its address, given which word of a KSP points to its solve."""
    global solve_word
    solve_word = word
    return <size_t>&mat_solve


def take_matrices():
    """The handles that have been put aside, or zeros."""
    global loads, solutions
    handles = <size_t>loads, <size_t>solutions
    loads = solutions = NULL
    return handles
