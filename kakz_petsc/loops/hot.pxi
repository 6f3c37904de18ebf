# The loops in which a solve spends its time, built twice: for any processor, and for AVX2.

include "common.pxi"
include "spans.pxi"
include "compressed.pxi"
include "small.pxi"

# Matrices in CSR, and blocks of vectors.
include "rows.pxi"
include "sweeps.pxi"
include "patches.pxi"
include "blocks.pxi"

# Matrices of node blocks: (values, first, columns), as in CSR, with a square block for each value.
# The usual block sizes get a copy of each loop in which the size is a constant.
include "panels.pxi"
include "node_sweeps.pxi"
include "transfers.pxi"
include "envelope.pxi"
