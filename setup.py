"""Builds the compiled loops: once for any processor and, on x86-64, once more for AVX2."""

import platform

from Cython.Build import cythonize
from setuptools import Extension, setup

# The large inlining limit gives each block width its own unrolled copy of a sweep.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "--param=max-inline-insns-single=5000"]
VARIANTS = {"portable": []}
if platform.machine() == "x86_64":
    VARIANTS["avx2"] = ["-mavx2", "-mfma"]

extensions = [
    Extension(
        f"kakz_petsc.loops.{name}",
        [f"kakz_petsc/loops/{name}.pyx"],
        # Cython's own complex type multiplies without C99's call to handle infinities.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=FLAGS + flags,
    )
    for name, flags in VARIANTS.items()
]
directives = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}
setup(
    ext_modules=cythonize(extensions, compiler_directives=directives),
    options={"build_ext": {"parallel": 2}},
)
