# The loops that are built twice: for any processor, and for AVX2.

include "common.pxi"
include "rows.pxi"
include "sweeps.pxi"
include "patches.pxi"
include "blocks.pxi"
include "entries.pxi"
