"""The benchmarks: ``make bench``, or ``python -m demos.bench [CASE ...]``."""
