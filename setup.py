"""Builds the compiled loops: once for any processor and, on x86-64, once more for AVX2."""

import os
import platform

from Cython.Build import cythonize
from setuptools import Extension, setup

FLAGS = ["-g0", "-fno-math-errno", "-fno-wrapv"]
if "-O0" not in os.environ.get("CFLAGS", ""):
    FLAGS.append("-O3")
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
