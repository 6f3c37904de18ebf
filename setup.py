"""Builds the compiled loops. Each .pyx is a module; avx2.pyx is for x86-64 only."""

import os
import platform
import re
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
    "binding": False,
}
X86 = platform.machine() == "x86_64"


def runs_avx2() -> bool:
    described = Path("/proc/cpuinfo")
    return X86 and described.exists() and {"avx2", "fma"} <= set(described.read_text().split())


def optimization(module: str) -> list[str]:
    """The sweeps need -O3 to be unrolled. The rest gains little from it, and takes twice as long.

    The portable sweeps are only a fallback where this machine runs the others.
    """
    asked = re.findall(r"(?<!\S)-O[03]\b", os.environ.get("CFLAGS", ""))
    if asked:
        return asked[-1:]
    if module == "portable" and runs_avx2():
        return ["-O1"]
    return ["-O2"] if module == "set_up" else ["-O3"]


def extension(module: str) -> Extension:
    flags = [*optimization(module), "-fno-math-errno", "-fno-wrapv"]
    if "-fsanitize" not in os.environ.get("CFLAGS", ""):
        flags.append("-g0")
    return Extension(
        f"kakz_petsc.loops.{module}",
        [f"kakz_petsc/loops/{module}.pyx"],
        # Cython's own complex type multiplies without C99's call to handle infinities.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=flags + (["-mavx2", "-mfma"] if module == "avx2" else []),
    )


# The longest first, so that two cores finish together.
EXTENSIONS = [extension(name) for name in ["set_up", *["avx2"] * X86, "portable", "vectors"]]


class BuildLoops(build_ext):
    """Runs Cython only for a build, which spares an sdist and pip's questions its time."""

    def run(self) -> None:
        self.parallel = self.parallel or min(os.cpu_count() or 1, len(EXTENSIONS))
        made = cythonize(EXTENSIONS, compiler_directives=DIRECTIVES, nthreads=self.parallel)
        sources = {module.name: module.sources for module in made}
        for module in self.extensions:
            module.sources = sources[module.name]
        super().run()


if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(ext_modules=EXTENSIONS, cmdclass={"build_ext": BuildLoops})
