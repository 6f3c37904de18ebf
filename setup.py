"""Builds the compiled loops, and puts the manual in the package."""

import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
    "binding": False,
    "emit_code_comments": False,
}
# Or GCC joins the sweeps into one function, and unrolls each loop to the size of its work array.
GCC_FLAGS = [
    "-fno-inline-functions-called-once",
    "-fno-aggressive-loop-optimizations",
    "-fno-ipa-vrp",
]
X86 = platform.machine() == "x86_64"
MANUAL = [Path("README.md"), *sorted(path for path in Path("docs").rglob("*") if path.is_file())]
RELATIVE_LINK = re.compile(r"!?\[([^\[\]]*)\]\(([\w./-]+\.\w+|[\w./-]+/)(#[\w-]*)?\)")


def runs_avx2() -> bool:
    described = Path("/proc/cpuinfo")
    return X86 and described.exists() and {"avx2", "fma"} <= set(described.read_text().split())


def optimization(module: str) -> list[str]:
    """The sweeps need -O3 to be unrolled. The rest gains little from it, and takes twice as long.

    The portable sweeps are only a fallback where this machine runs the others.
    """
    asked = re.findall(r"(?<!\S)-O[013]\b", os.environ.get("CFLAGS", ""))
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
MODULES = [
    "set_up",
    *["avx2"] * X86,
    "portable",
    "square_nodes",
    "motions",
    "vectors",
    "callbacks",
]
EXTENSIONS = [extension(name) for name in MODULES]


class BuildLoops(build_ext):
    """Runs Cython only for a build, which spares an sdist and pip's questions its time."""

    def run(self) -> None:
        self.parallel = self.parallel or min(os.cpu_count() or 1, len(EXTENSIONS))
        made = cythonize(EXTENSIONS, compiler_directives=DIRECTIVES, nthreads=self.parallel)
        sources = {module.name: module.sources for module in made}
        for module in self.extensions:
            module.sources = sources[module.name]
        super().run()

    def build_extensions(self) -> None:
        version = subprocess.run([self.compiler.compiler_so[0], "--version"], capture_output=True)
        if b"Free Software Foundation" in version.stdout:
            for module in self.extensions:
                if module.name.endswith(("avx2", "portable")):
                    module.extra_compile_args = module.extra_compile_args + GCC_FLAGS
        super().build_extensions()


def installed(page: Path) -> str:
    """A page whose links to the rest of the checkout, which is not installed, are plain text."""
    shipped = {path.resolve() for path in MANUAL}
    return RELATIVE_LINK.sub(
        lambda link: link[0] if (page.parent / link[2]).resolve() in shipped else link[1],
        page.read_text("utf-8"),
    )


def description() -> str:
    """The README for `pip show` and an index, where a link has no folder to start from."""
    text = RELATIVE_LINK.sub(r"\1 (`kakz_petsc/\2`)", installed(MANUAL[0]))
    return f"{text}\nThe manual is installed with the package. Start at `kakz_petsc/README.md`.\n"


class BuildWithManual(build_py):
    """Copies the README and docs/ into the package, so that their links work there."""

    def run(self) -> None:
        super().run()
        for path in MANUAL:
            copy = Path(self.build_lib, "kakz_petsc", path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path.suffix == ".md":
                copy.write_text(installed(path), "utf-8")
            else:
                shutil.copyfile(path, copy)


if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(
        ext_modules=EXTENSIONS,
        long_description=description(),
        long_description_content_type="text/markdown",
        cmdclass={"build_ext": BuildLoops, "build_py": BuildWithManual},
    )
