"""Builds the compiled loops. Each .pyx is a module; those named *avx2 are for x86-64 only."""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

FLAGS = ["-g0", "-fno-math-errno", "-fno-wrapv"]
if "-O0" not in os.environ.get("CFLAGS", ""):
    FLAGS.append("-O3")

extensions = [
    Extension(
        f"kakz_petsc.loops.{source.stem}",
        [str(source)],
        # Cython's own complex type multiplies without C99's call to handle infinities.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=FLAGS + (["-mavx2", "-mfma"] if source.stem.endswith("avx2") else []),
    )
    for source in sorted(Path("kakz_petsc/loops").glob("*.pyx"))
    if not source.stem.endswith("avx2") or platform.machine() == "x86_64"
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
