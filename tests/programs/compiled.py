"""Builds C and Fortran programs with this interpreter's PETSc, and runs them with the plugin."""

import os
import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import petsc4py
import pytest

CONFIG = petsc4py.get_config()
PETSC_DIR = Path(CONFIG["PETSC_DIR"], CONFIG["PETSC_ARCH"])
PACKAGE = PETSC_DIR / "lib/pkgconfig/PETSc.pc"


def kacg(prefix=""):
    return f"-{prefix}ksp_type python -{prefix}ksp_python_type kakz_petsc.KaCG"


def symkacd(prefix=""):
    return f"-{prefix}pc_type python -{prefix}pc_python_type kakz_petsc.SymKaCD"


def direct(prefix=""):
    return f"-{prefix}ksp_type preonly -{prefix}pc_type redundant"


class Programs:
    def __init__(self, run, folder):
        self._run, self._folder = run, folder
        # The embedded interpreter does not run the import hook of an editable installation.
        paths = str(Path(find_spec("kakz_petsc").origin).parents[1]), os.getenv("PYTHONPATH", "")
        self._env = {"PETSC_DIR": CONFIG["PETSC_DIR"], "PYTHONPATH": os.pathsep.join(paths)}

    def build(self, source):
        fortran = source.suffix == ".F90"
        compiler = "mpif90" if fortran else "mpicc"
        needed = PACKAGE, PETSC_DIR / "include" / ("petscksp.mod" if fortran else "petscconf.h")
        if not (all(map(Path.exists, needed)) and all(map(shutil.which, ("pkg-config", compiler)))):
            pytest.skip("PETSc's headers, or the tools to compile with them, are not installed")
        program = self._folder / "-".join(source.with_suffix("").parts[-3:])
        if not program.exists():
            flags = self._run("pkg-config", "--cflags", "--libs", PACKAGE).stdout.split()
            flags += _package_includes()
            flags += f"-Wl,-rpath,{PETSC_DIR}/lib", "-lm", *["-ffree-line-length-none"] * fortran
            self._run(compiler, source, "-o", program, *flags, cwd=self._folder)
        return program

    def run(self, source, options, plugin=True, env=None, **keywords):
        words = [self.build(source), *["-python", sys.executable] * plugin, *options.split()]
        env = self._env | (env or {})
        return self._run(*words, env=env, cwd=self._folder, timeout=60, **keywords)

    def solution(self, source, options, viewed_by="ksp", **keywords):
        """The last solution that the program's solver shows, and the finished process."""
        path = self._folder / "solution"
        path.unlink(missing_ok=True)
        done = self.run(source, f"{options} -{viewed_by}_view_solution binary:{path}", **keywords)
        raw = path.read_bytes()
        header = 8 if raw[:4].strip(b"\0") else 16
        length = int.from_bytes(raw[header // 2 : header], "big")
        return np.frombuffer(raw[-8 * length :], ">f8"), done


def _package_includes():
    """The headers of PETSc's external packages, which its own include and pkg-config omits."""
    variables = (PETSC_DIR / "lib/petsc/conf/petscvariables").read_text()
    return re.findall(r"^PETSC_CC_INCLUDES *=(.*)", variables, re.MULTILINE)[0].split()


def distance(x, reference):
    return np.linalg.norm(x - reference) / np.linalg.norm(reference)
