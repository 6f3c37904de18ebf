# The loops over matrices of node blocks, built for any processor and for AVX2.
#
# Such a matrix is (first, columns, values), as in CSR, with a square block for each value. The
# usual block sizes get a copy of each loop in which the size is a constant.

include "common.pxi"
include "small.pxi"
include "node_sweeps.pxi"
include "transfers.pxi"
include "envelope.pxi"
