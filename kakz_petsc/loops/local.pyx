include "local.pxi"
