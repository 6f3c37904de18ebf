VENV := .venv
RUN := $(CURDIR)/$(VENV)/bin/python
MPIEXEC ?= mpiexec
RANKS ?= 1 2 3
# The programs' tests wait for MPI to start about as long as they compute.
JOBS ?= 3
# Debian's complex and 64-bit builds of PETSc, where they are installed.
OTHER_BUILDS = $(wildcard /usr/lib/petscdir/petsc[0-9].*/*-complex /usr/lib/petscdir/petsc64-*/*-real)

export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

# The longest first. Each runs beside the others, and so does the suite on one rank.
PROGRAMS := tests/programs/test_package.py
PROGRAMS += $(filter-out $(PROGRAMS),$(wildcard tests/programs/test_*.py))
SIDE_BY_SIDE = --no-print-directory -j $(JOBS) $(if $(filter output-sync,$(.FEATURES)),-O)

.PHONY: demo paper bench test suite one-rank $(PROGRAMS) test-latest lint setup clean

demo: setup
	@$(MPIEXEC) -n 2 $(RUN) -m demos.quickstart

paper: setup
	$(RUN) -m demos.paper

bench: setup
	$(RUN) -m demos.bench $(CASES)

test:
	@.ci/setup all
	@$(MAKE) --no-print-directory suite
	@if $(RUN) -c 'import petsc4py; print(petsc4py.__file__)' | grep -q '^/usr/lib/petsc'; then \
	  for build in $(OTHER_BUILDS); do \
	    echo "== 2 ranks, $$build"; \
	    PETSC_DIR=$$build $(MPIEXEC) -n 2 $(RUN) -m pytest tests/parallel -m "not slow" || exit; \
	  done; \
	fi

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

# The newest PETSc from PyPI, with NumPy 2. It compiles PETSc.
test-latest:
	@.ci/setup latest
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
