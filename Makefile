# make run           build, then run examples/charge_2d.yaml into results/
# make test          the quick tests, MPI tests included
# make test-slow     the statistical tests and the examples, which make test leaves out
# make test-kills    kill and resume over 200 jobs, across the solvers
# make lint          ruff, cython-lint and mypy
# make docs          the manual as a site, in build/docs
# make benchmark     the ratios to the paper's algorithm, in docs/performance.md
# make figures       the paper's figures, quick setting
# make test-cluster  Open MPI, parallel HDF5, Slurm and two hosts (Debian, as root)

PYTHON ?= python3
INPUT ?= examples/charge_2d.yaml
# On a cluster, use the site's MPI: make EXTRAS=
EXTRAS ?= mpich

BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
KERNELS := $(wildcard cython_kernels/*)
ON_THREE_RANKS := env mpiexec -n 3 $(BIN)/python -m mpi4py -m pytest -q -x -p no:cacheprovider \
	--with-mpi tests/parallel/test_collectives.py
RESULT := results/$(basename $(notdir $(INPUT)))

.PHONY: run build bytecode test test-slow test-kills lint docs benchmark figures test-cluster clean

run: build
	@mkdir -p results
	$(BIN)/dkmc run "$(INPUT)" -o "$(RESULT).h5" --force
	$(BIN)/dkmc plot "$(RESULT).h5" -o "$(RESULT).png"

build: .venv/built

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check \
		-e ".$(if $(EXTRAS),[$(EXTRAS)])"
	@touch $@

.venv/with-%: pyproject.toml | .venv/built
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $$($(BIN)/python -c \
		"import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))\
		['project']['optional-dependencies']['$*'])")
	@touch $@

# Tests start hundreds of interpreters, which may not be allowed to save their own bytecode.
bytecode: build
	@$(BIN)/python -m compileall -q dkmc_hpc

test: bytecode .venv/with-test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not (mpi or cluster or slow or kills)"
	$(ON_THREE_RANKS) -m "mpi and not slow"

test-slow: bytecode .venv/with-test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "slow and not (alone or mpi)"
	$(ON_THREE_RANKS) -m "mpi and slow"
	$(BIN)/python -m pytest -q -m alone

test-kills: bytecode .venv/with-test
	$(BIN)/python -m pytest -q -rP -n 2 --dist worksteal -m kills

lint: build .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint cython_kernels/* benchmarks/*.pyx
	$(BIN)/mypy

docs: build .venv/with-docs
	$(BIN)/sphinx-build -q -E -W --keep-going -n -b html docs build/docs

benchmark: build .venv/with-test
	$(BIN)/python benchmarks/speed.py

figures: build
	$(BIN)/python examples/paper/make_figures.py results/paper

test-cluster: build
	bash tests/cluster/install_and_run.sh

clean:
	rm -rf .venv .venv-cluster build dist *.egg-info dkmc_hpc/kernels/*.so
