PYTHON ?= python3
VENV ?= .venv
# For test-latest: Python 3.12 or later, from the path or else from pyenv.
LATEST_PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 \
	$$(ls -dr $$(pyenv root 2>/dev/null)/versions/3.1[2-9]*/bin/python 2>/dev/null); do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
BIN = $(VENV)/bin

.PHONY: run test test-all lint check-wheel check-notebooks test-latest notebooks docs bench studies

run: $(VENV)/.has-plot  ## test a published data set
	$(BIN)/iorjax test --dataset coal

test: $(VENV)/.has-dev  ## the tests, and every example in the docs
	$(BIN)/pytest -q -n 2 -m "rounding and not extra"
	$(BIN)/pytest -q -n 2 -m "not rounding and not extra" --dist loadfile --quick-codegen

test-all: $(VENV)/.has-dev  ## with the extra cases too, all compiled as a user's code is
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-wheel:  ## install a built wheel elsewhere, and run it there
	bash .ci/check-wheel $(PYTHON)

test-latest:  ## test-all on the newest JAX
	@test -n "$(LATEST_PYTHON)" || { echo "set LATEST_PYTHON to Python 3.12 or later"; exit 1; }
	rm -rf .venv-latest
	$(MAKE) test-all PYTHON=$(LATEST_PYTHON) VENV=.venv-latest

check-notebooks: $(VENV)/.has-dev  ## execute the notebooks at a reduced size
	PATH=$(abspath $(BIN)):$$PATH $(BIN)/python notebooks/build.py --check

notebooks: $(VENV)/.has-dev  ## execute them at full size, and store their output
	PATH=$(abspath $(BIN)):$$PATH $(BIN)/python notebooks/build.py

docs: $(VENV)/.has-dev  ## the API reference and the README's picture
	$(BIN)/python docs/build.py

bench: $(VENV)/.has-bench  ## the timings in docs/performance.md
	for name in null kernels power_grid latency; do $(BIN)/python -m benchmarks.$$name || exit 1; done
	$(BIN)/python -m benchmarks.scaling docs/scaling.png

studies: $(VENV)/.has-bench  ## the simulation studies in the docs
	for name in levels trimming bandwidth; do $(BIN)/python -m benchmarks.$$name || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
