include "nodes.pxi"
