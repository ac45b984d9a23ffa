PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
# The real Starlink HDS library checks the files that we write. Its one wheel is for x86-64 Linux.
PYHDS := $(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),.venv/pyhds)
UV := .venv/uv/bin/uv
LOWEST := .venv/lowest
CONTAINER_ENGINE ?= $(if $(shell command -v docker),docker,podman)
IMAGE ?= localhost/drengine

.PHONY: demo kernels test test-long lowest lint docs reference pictures trials bench soak image lock

demo: $(INSTALLED)
	$(BIN)/drengine demo

# Each process would otherwise compile them for itself.
kernels: $(INSTALLED)
	$(BIN)/python -m compileall -q drengine
	$(BIN)/python deploy/precompile.py

# Each process would otherwise spin BLAS threads on both cores.
test test-long: export OPENBLAS_NUM_THREADS = 1
test test-long: kernels $(PYHDS)
	$(if $(PYHDS),DRENGINE_PYHDS=$(abspath $(PYHDS))) $(BIN)/pytest -n 2 --dist worksteal \
		-m '$(if $(filter test,$@),not )long' $(PYTEST_ARGS)

# The lowest versions that pyproject.toml allows, with the newest of what those need in turn.
# Another Numba would overwrite the kernels beside the source, so it has its own folder.
lowest: export OPENBLAS_NUM_THREADS = 1
lowest: export NUMBA_CACHE_DIR = $(abspath $(LOWEST))-kernels
lowest: export DRENGINE_PYHDS = $(abspath $(PYHDS))
lowest: $(UV) $(PYHDS)
	$(UV) venv --quiet --clear --python 3.11 $(LOWEST)
	$(UV) pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable '.[test]'
	$(LOWEST)/bin/python deploy/check_image.py
	$(LOWEST)/bin/pytest -n 2 --dist worksteal $$(grep -v '^#' tests/lowest.txt) $(PYTEST_ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	rm -rf build/manual && mkdir -p build/manual/deploy
	cp -r README.md CONTRIBUTING.md docs protocols build/manual
	cp deploy/drengine.toml build/manual/deploy
	$(BIN)/mkdocs build

reference: $(INSTALLED)
	$(BIN)/python -m tools.reference

pictures: kernels
	$(BIN)/python -m tools.pictures

trials: export OPENBLAS_NUM_THREADS = 1
trials: kernels
	$(BIN)/python -m tests.trials $(TRIALS_ARGS)

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(BENCH_ARGS)

soak: $(INSTALLED)
	$(BIN)/python -m tests.soak $(SOAK_ARGS)

# Confined as docker-compose.yml confines it. In its own format, Podman would drop the health check.
image: export BUILDAH_FORMAT = docker
image:
	$(CONTAINER_ENGINE) build --tag $(IMAGE) $(if $(BASE_IMAGE),--build-arg BASE_IMAGE=$(BASE_IMAGE)) \
		$(IMAGE_ARGS) .
	$(CONTAINER_ENGINE) run --rm --network none --read-only --cap-drop ALL \
		--security-opt no-new-privileges --entrypoint python $(IMAGE) /opt/drengine/check_image.py

# Keeps the versions that still fit. LOCK_ARGS=--upgrade takes the newest.
lock: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
		--custom-compile-command 'make lock' --output-file requirements.lock $(LOCK_ARGS) pyproject.toml

$(INSTALLED): pyproject.toml requirements.lock
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[test,lint,docs]'
	touch $@

$(UV): | $(INSTALLED)
	$(BIN)/python -m pip install --quiet --target .venv/uv uv

.venv/pyhds: | $(INSTALLED)
	$(BIN)/python -m pip install --quiet --target $@ --no-deps --only-binary :all: \
		--python-version 3.7 --platform manylinux1_x86_64 starlink-pyhds==0.2
