VENV := .venv
RUN := $(CURDIR)/$(VENV)/bin/python
MPIEXEC ?= mpiexec
# Debian's complex and 64-bit builds of PETSc, where they are installed and petsc4py is Debian's.
DEBIAN = $(shell $(RUN) -c 'import petsc4py; print(petsc4py.__file__)' | grep '^/usr/lib/petsc')
COMPLEX = $(if $(DEBIAN),$(firstword $(wildcard /usr/lib/petscdir/petsc[0-9].*/*-complex)))
INT64 = $(if $(DEBIAN),$(firstword $(wildcard /usr/lib/petscdir/petsc64-*/*-real)))
# Today's PETSc, wherever micromamba, mamba or conda can install it. CONDA= does without.
CONDA := $(shell .ci/conda --tool)
# The default build's numbers of ranks. The complex build takes the turn on 2, and the 64-bit one on 3.
RANKS ?= 1 $(if $(COMPLEX)$(CONDA),,2) $(if $(INT64),,3)
# The library's tests are dealt into six shares. With conda's PETSc, each runs there on one rank, on
# one of Debian's builds, and somewhere on two ranks. SHARED= runs every one everywhere.
SHARED ?= $(and $(CONDA),$(COMPLEX),$(INT64))
shares = $(if $(SHARED),--shares $(1) -m "not slow",$(2))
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
PHASES := test-side-by-side test-ranks test-conda-ranks test-conda-programs test-complex test-64
TESTING := $(PHASES) test-sanitized
$(TESTING): export OMPI_MCA_pml ?= ob1
$(TESTING): export OMPI_MCA_ess_singleton_isolated ?= 1
$(TESTING): export OMPI_MCA_odls_base_sigkill_timeout ?= 0
$(TESTING): export OMPI_MCA_mpi_yield_when_idle ?= 1

# The longest first. Each runs beside the others, and so do the suites on one rank.
PROGRAMS := $(foreach name,package hosts tutorials command dolfinx demos paper,tests/programs/test_$(name).py)
PROGRAMS += $(filter-out $(PROGRAMS),$(wildcard tests/programs/test_*.py))
# These need conda's PETSc no less than Debian's. The first takes too long to run on both.
CONDA_PROGRAMS := $(foreach name,package dolfinx processes,tests/programs/test_$(name).py)
BESIDE := $(if $(CONDA),conda-one-rank $(wordlist 2,99,$(PROGRAMS)),$(PROGRAMS))
SIDE_BY_SIDE = --no-print-directory -j $(JOBS) $(if $(filter output-sync,$(.FEATURES)),-O)

.PHONY: demo paper bench test test-setup $(PHASES) test-latest test-sanitized
.PHONY: one-rank conda-one-rank $(PROGRAMS) lint setup conda clean

demo: setup
	@$(MPIEXEC) -n 2 $(RUN) -m demos.quickstart

paper: setup
	$(RUN) -m demos.paper

bench: $(if $(CONDA),conda,setup)
	$(if $(CONDA),.ci/conda python,$(RUN)) -m tests.bench $(CASES)

test: test-setup
	@echo "Testing. That takes about a quarter of an hour on two cores, and each file reports at its end."
	@for phase in $(PHASES); do \
	  echo "== $$phase, at $$(date +%T)"; \
	  $(MAKE) --no-print-directory $$phase || exit; \
	done
	@$(if $(CONDA),,echo "Today's PETSc was not tested: that needs micromamba, mamba or conda on the path.")

test-setup:
	@$(if $(CONDA),.ci/conda --packages,true) & packages=$$!; .ci/setup all; done=$$?; wait $$packages && exit $$done

test-side-by-side:
	@$(MAKE) $(SIDE_BY_SIDE) $(ALSO) $(BESIDE) $(if $(filter 1,$(RANKS)),one-rank)

test-ranks:
	@for ranks in $(filter-out 1,$(RANKS)); do \
	  marks=$$([ $$ranks -le 2 ] || echo "not slow"); \
	  $(MPIEXEC) -n $$ranks $(RUN) -m pytest tests/parallel -m "$$marks" || exit; \
	done

# MPICH's ranks spin while they wait, so nothing runs beside these two.
test-conda-ranks: $(if $(CONDA),conda)
	$(if $(CONDA),.ci/conda mpiexec -n 2 python -m pytest tests/parallel $(call shares,0124))

test-conda-programs: $(if $(CONDA),conda)
	$(if $(CONDA),.ci/conda python -m pytest $(CONDA_PROGRAMS))

test-complex:
	$(if $(COMPLEX),PETSC_DIR=$(COMPLEX) $(MPIEXEC) -n 2 $(RUN) -m pytest tests/parallel $(call shares,135,-m "not slow"))

test-64:
	$(if $(INT64),PETSC_DIR=$(INT64) $(MPIEXEC) -n 3 $(RUN) -m pytest tests/parallel $(call shares,24,-m "not slow"))

test-latest: conda
	@$(MAKE) --no-print-directory conda-one-rank test-conda-ranks test-conda-programs SHARED=

one-rank:
	$(RUN) -m pytest tests/parallel $(call shares,0)

conda-one-rank: conda
	.ci/conda python -m pytest tests/parallel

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

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

setup:
	@.ci/setup

conda:
	@$(if $(CONDA),.ci/conda --install,echo "This needs micromamba, mamba or conda on the path." >&2; exit 1)

clean:
	rm -rf .venv .conda build out *.egg-info kakz_petsc/loops/*.c kakz_petsc/loops/*.so
