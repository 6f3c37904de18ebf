"""Builds the compiled loops. Each .pyx is a module; those named *avx2 are for x86-64 only."""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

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


class BuildLoops(build_ext):
    """Runs Cython only for a build, which spares an sdist and pip's questions a minute."""

    def run(self) -> None:
        self.parallel = self.parallel or min(os.cpu_count() or 1, 4)
        made = cythonize(extensions, compiler_directives=directives, nthreads=self.parallel)
        sources = {extension.name: extension.sources for extension in made}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
        super().run()


if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(ext_modules=extensions, cmdclass={"build_ext": BuildLoops})
