PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
# The real Starlink HDS library checks the files that we write. Its one wheel is for x86-64 Linux.
PYHDS := $(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),.venv/pyhds)

.PHONY: demo test lint trials bench soak lock

demo: $(INSTALLED)
	$(BIN)/drengine demo

# Each process would otherwise compile the kernels for itself, and spin BLAS threads on both cores.
test: export OPENBLAS_NUM_THREADS = 1
test: $(INSTALLED) $(PYHDS)
	$(BIN)/python deploy/precompile.py
	$(if $(PYHDS),DRENGINE_PYHDS=$(abspath $(PYHDS))) $(BIN)/pytest -n 2 --dist worksteal $(PYTEST_ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

trials: export OPENBLAS_NUM_THREADS = 1
trials: $(INSTALLED)
	$(BIN)/python deploy/precompile.py
	$(BIN)/python -m tests.trials $(TRIALS_ARGS)

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(BENCH_ARGS)

soak: $(INSTALLED)
	$(BIN)/python -m tests.soak $(SOAK_ARGS)

# Keeps the versions that still fit. LOCK_ARGS=--upgrade takes the newest.
lock: $(INSTALLED)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
		--custom-compile-command 'make lock' --output-file requirements.lock $(LOCK_ARGS) pyproject.toml

$(INSTALLED): pyproject.toml requirements.lock
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[test,lint]'
	touch $@

.venv/pyhds: | $(INSTALLED)
	$(BIN)/python -m pip install --quiet --target $@ --no-deps --only-binary :all: \
		--python-version 3.7 --platform manylinux1_x86_64 starlink-pyhds==0.2
