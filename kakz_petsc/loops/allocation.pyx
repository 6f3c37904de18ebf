"""A malloc and a realloc that refuse large blocks, for libraries that let one replace theirs.

They are compiled because a Python callback could be interrupted, and would then return no pointer.
"""

from libc.stdlib cimport malloc, realloc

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
