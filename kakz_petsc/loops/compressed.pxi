# A sparse matrix as the sweeps take it, with its types and lengths checked.

cdef struct Rows:
    Py_ssize_t count
    void* first
    void* columns
    void* values
    bint wide  # whether `first` has 64 bits
    int scalars  # their kind
    int block  # the rows of each value


cdef Rows compressed(first, columns, values, bint by_nodes=False) except *:
    """CSR arrays in one type of index; or node blocks, whose columns have 32 bits and `first` 64."""
    cdef Span starts = span(first, INT64 if by_nodes else INDEX, 1), entries = span(values, SCALAR)
    cdef Py_ssize_t count = starts.size - 1
    cdef bint wide = starts.kind == INT64
    cdef Py_ssize_t used = (<int64_t*> starts.at)[count] if wide else (<int32_t*> starts.at)[count]
    require(entries.shape[0], used)
    return Rows(
        count, starts.at, at(columns, INT32 if by_nodes else starts.kind, used), entries.at,
        wide, entries.kind, entries.shape[1],
    )
