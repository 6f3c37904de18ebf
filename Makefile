VENV := .venv
RUN := $(CURDIR)/$(VENV)/bin/python
MPIEXEC ?= mpiexec
# Debian's complex and 64-bit builds of PETSc, where they are installed and petsc4py is Debian's.
DEBIAN = $(shell $(RUN) -c 'import petsc4py; print(petsc4py.__file__)' | grep '^/usr/lib/petsc')
COMPLEX = $(if $(DEBIAN),$(firstword $(wildcard /usr/lib/petscdir/petsc[0-9].*/*-complex)))
INT64 = $(if $(DEBIAN),$(firstword $(wildcard /usr/lib/petscdir/petsc64-*/*-real)))
# Each test runs once on each of 1, 2 and 3 ranks. Where there are other builds, the complex one
# takes the turn on 2, and the 64-bit one the turn on 3. RANKS is for the default build.
RANKS ?= 1 $(if $(COMPLEX),,2) $(if $(INT64),,3)
# The programs' tests wait for MPI to start about as long as they compute.
JOBS ?= 3

export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
# With it, each of the tests' hundreds of programs would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

# The tests stay on one machine: Open MPI need not look for a network, or linger at the end.
TESTING := suite other-builds test-sanitized
$(TESTING): export OMPI_MCA_pml ?= ob1
$(TESTING): export OMPI_MCA_ess_singleton_isolated ?= 1
$(TESTING): export OMPI_MCA_odls_base_sigkill_timeout ?= 0
$(TESTING): export OMPI_MCA_mpi_yield_when_idle ?= 1

# The longest first. Each runs beside the others, and so does the suite on one rank.
PROGRAMS := $(foreach name,package hosts tutorials command demos paper,tests/programs/test_$(name).py)
PROGRAMS += $(filter-out $(PROGRAMS),$(wildcard tests/programs/test_*.py))
SIDE_BY_SIDE = --no-print-directory -j $(JOBS) $(if $(filter output-sync,$(.FEATURES)),-O)

.PHONY: demo paper bench test suite other-builds one-rank $(PROGRAMS) test-sanitized test-latest lint setup clean

demo: setup
	@$(MPIEXEC) -n 2 $(RUN) -m demos.quickstart

paper: setup
	$(RUN) -m demos.paper

bench: setup
	$(RUN) -m tests.bench $(CASES)

test:
	@.ci/setup all
	@echo "Testing. That takes about ten minutes on two cores, and each file reports at its end."
	@$(MAKE) --no-print-directory suite
	@$(MAKE) --no-print-directory other-builds

other-builds:
	$(if $(filter 2,$(RANKS)),,$(MPIEXEC) -n 2 $(RUN) -m pytest tests/parallel -m slow)
	$(if $(COMPLEX),PETSC_DIR=$(COMPLEX) $(MPIEXEC) -n 2 $(RUN) -m pytest tests/parallel -m "not slow")
	$(if $(INT64),PETSC_DIR=$(INT64) $(MPIEXEC) -n 3 $(RUN) -m pytest tests/parallel -m "not slow")

suite:
	@$(MAKE) $(SIDE_BY_SIDE) $(ALSO) $(if $(filter 1,$(RANKS)),one-rank) $(PROGRAMS)
	@for ranks in $(filter-out 1,$(RANKS)); do \
	  echo "== $$ranks ranks"; \
	  marks=$$([ $$ranks -le 2 ] || echo "not slow"); \
	  $(MPIEXEC) -n $$ranks $(RUN) -m pytest tests/parallel -m "$$marks" || exit; \
	done

one-rank:
	$(RUN) -m pytest tests/parallel

$(PROGRAMS):
	$(RUN) -m pytest $@

# The suite on a copy whose loops stop at a stray access or at undefined behaviour. It needs GCC.
SANITIZED := build/sanitized
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
SANITIZED_RUN = env LD_PRELOAD="$$(gcc -print-file-name=libasan.so) libstdc++.so.6" \
  ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 $(RUN)
TESTS ?= tests/parallel
COPY = tar -c --exclude='*.so' --exclude='*.c' --exclude=__pycache__

$(SANITIZED)/built: setup.py $(wildcard kakz_petsc/loops/*.p[xy][ix]) | setup
	@echo "Compiling the loops with sanitizers, in $(SANITIZED). That takes about two minutes."
	@rm -rf $(SANITIZED) && mkdir -p $(SANITIZED)/source
	@$(COPY) kakz_petsc setup.py pyproject.toml README.md | tar -x -C $(SANITIZED)/source
	@CC=gcc CFLAGS="-O1 -g1 $(SANITIZE)" \
	  $(RUN) -m pip install -q --no-deps --target $(SANITIZED)/site $(SANITIZED)/source
	@touch $@

test-sanitized: RANKS = 1 2
test-sanitized: $(SANITIZED)/built
	@rm -rf $(SANITIZED)/copy && mkdir $(SANITIZED)/copy
	@$(COPY) kakz_petsc demos tests docs pyproject.toml | tar -x -C $(SANITIZED)/copy
	@cp $(SANITIZED)/site/kakz_petsc/loops/*.so $(SANITIZED)/copy/kakz_petsc/loops
	@cd $(SANITIZED)/copy && for ranks in $(RANKS); do \
	  echo "== $$ranks ranks, sanitized"; \
	  $(MPIEXEC) -n $$ranks $(SANITIZED_RUN) -m pytest --capture=sys -m "not slow" $(TESTS) || exit; \
	done

# The newest PETSc from PyPI, with NumPy 2. It compiles PETSc.
test-latest:
	@.ci/setup latest
	@echo "Compiling PETSc and petsc4py into .venv-latest, unless they are there. Allow half an hour."
	[ -x .venv-latest/bin/pip ] || python3 -m venv .venv-latest
	.venv-latest/bin/pip install -q -U wheel setuptools cython 'numpy>=2' scipy mpi4py
	PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-debugging=0" .venv-latest/bin/pip install -q -U petsc
	.venv-latest/bin/pip install -q -U --no-build-isolation petsc4py
	.venv-latest/bin/pip install -q -e '.[test]'
	@$(MAKE) --no-print-directory suite VENV=.venv-latest

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

setup:
	@.ci/setup

clean:
	rm -rf .venv .venv-latest build out *.egg-info kakz_petsc/loops/*.c kakz_petsc/loops/*.so
