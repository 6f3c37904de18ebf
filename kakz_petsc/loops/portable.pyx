include "hot.pxi"
