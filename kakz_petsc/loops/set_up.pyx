# The loops that run once for a matrix. They are one module because each that takes typed
# memoryviews gets its own 30,000 lines of C to support them.

import numpy as np

include "common.pxi"

# Matrices in CSR.
include "rows.pxi"
include "entries.pxi"
include "nonsymmetric.pxi"

# Matrices of node blocks.
include "small.pxi"
include "merging.pxi"
include "ordering.pxi"
include "node_rows.pxi"

# Aggregates.
include "strength.pxi"
include "joints.pxi"
include "rigidity.pxi"
include "aggregation.pxi"
include "coarsening.pxi"

# Local kernels.
include "local_growth.pxi"
include "local_support.pxi"
include "local_store.pxi"
include "local.pxi"
include "links.pxi"
