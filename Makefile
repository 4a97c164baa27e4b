PYTHON ?= python3
VENV ?= .venv
# For test-latest and accelerators: Python 3.12 or later, from the path or else from pyenv.
LATEST_PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 \
	$$(ls -dr $$(pyenv root 2>/dev/null)/versions/3.1[2-9]*/bin/python 2>/dev/null); do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
NEEDS_LATEST = $(or $(LATEST_PYTHON),$(error this needs Python 3.12 or later; set LATEST_PYTHON))
BIN = $(VENV)/bin
# The compilers for each platform. They need no CUDA library. NVRTC is for the peer of `make gpu`.
COMPILERS_cuda = jax==0.12.1 jax-cuda12-pjrt==0.12.1 jax-cuda12-plugin==0.12.1 nvidia-cuda-nvcc-cu12 \
	"cuda-bindings==13.*" "nvidia-cuda-nvrtc==13.0.*"
COMPILERS_tpu = "jax[tpu]==0.12.1"
OFFLINE ?= unshare --net --map-root-user
# Compiling allocates so much that this allocator, if it is installed, saves a fifth of the time.
MIMALLOC ?= $(firstword $(wildcard $(foreach folder,lib/$(shell uname -m)-linux-gnu lib64 lib, \
	/usr/$(folder)/libmimalloc.so.[0-9])))
PRELOAD = $(if $(MIMALLOC),LD_PRELOAD="$(strip $(MIMALLOC) $(LD_PRELOAD))")
PYTEST = -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder
MARKS ?= not extra
# The oldest versions that pyproject.toml allows, and the tests that lean on them.
FLOORS = $(shell sed -n '/^dependencies/,/^bench/s/.*"\([a-z][a-z0-9]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml)
FLOOR_TESTS = tests/numpy_layer/test_inputs.py tests/numpy_layer/test_convert.py \
	tests/files/test_reading.py tests/plot tests/runtime/test_cache.py
# The tests that lean on JAX's compiler and on the form of its programs.
TESTS ?= tests/arrays iorjax/numpy tests/statistics/test_multiscale_paths.py \
	tests/runtime/test_programs.py tests/simulate/test_samplers.py

.PHONY: run test test-extra test-floors test-latest lint check-wheel check-notebooks notebooks docs bench studies gpu accelerators compile-cuda compile-tpu

run: $(VENV)/.has-plot  ## analyse a published data set
	$(BIN)/iorjax test --dataset genfan --seed 1

test: $(VENV)/.has-dev  ## the tests, and every example in the docs; with MARKS= the extra ones too
	$(PRELOAD) $(BIN)/python $(PYTEST) -m "$(MARKS)"

test-extra: $(VENV)/.has-dev  ## further sizes and options, all compiled as a user's code is; ONLY= chooses by name
	$(PRELOAD) $(BIN)/python $(PYTEST) --optimise -m extra -k "$(ONLY)"

test-floors:  ## on the oldest dependencies
	$(PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/python -m pip install --quiet --editable ".[test]" $(FLOORS)
	$(PRELOAD) .venv-floors/bin/python $(PYTEST) -m "not extra" $(FLOOR_TESTS)

test-latest:  ## on the newest JAX; TESTS= chooses others, or all if it is empty
	$(NEEDS_LATEST) -m venv --clear .venv-latest
	.venv-latest/bin/python -m pip install --quiet --editable ".[test]"
	$(PRELOAD) .venv-latest/bin/python $(PYTEST) --optimise -m "not extra" $(TESTS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-wheel:  ## install a built wheel elsewhere, and run it there
	bash .ci/check-wheel $(PYTHON)

check-notebooks: $(VENV)/.has-dev  ## execute the notebooks at a reduced size
	$(PRELOAD) PATH=$(abspath $(BIN)):$$PATH $(BIN)/python notebooks/build.py --check

notebooks: $(VENV)/.has-dev  ## execute them at full size, and store their output
	PATH=$(abspath $(BIN)):$$PATH $(BIN)/python notebooks/build.py

docs: $(VENV)/.has-dev  ## the API reference, and the manual's transcripts and pictures
	$(BIN)/python docs/build.py

bench: $(VENV)/.has-bench  ## the timings in docs/performance.md
	for name in everything jobs shortcuts table null batches life_tests fallback inspections likelihood memory; do $(BIN)/python -m benchmarks.$$name || exit 1; done

studies: $(VENV)/.has-bench  ## the simulation studies in the docs
	for name in together levels gaps staged choice trend bands narrow_bounds groups trimming bandwidth training regression incidence; do $(BIN)/python -m benchmarks.$$name || exit 1; done

gpu:  ## check and time everything on a GPU, with the packages that PYTHON has; ARGS= chooses
	$(PYTHON) -m benchmarks.gpu $(ARGS)

accelerators: compile-cuda compile-tpu  ## compile for an H100 and a TPU, with no device

compile-cuda: .venv-accelerators/.has-cuda
	$(OFFLINE) .venv-accelerators/bin/python -m benchmarks.peer_cuda
	$(OFFLINE) .venv-accelerators/bin/python -m benchmarks.accelerators cuda

compile-tpu: .venv-accelerators/.has-tpu
	$(OFFLINE) .venv-accelerators/bin/python -m benchmarks.accelerators tpu

.venv-accelerators/.has-%: pyproject.toml
	$(NEEDS_LATEST) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable . $(COMPILERS_$*)
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
