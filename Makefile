PYTHON ?= python3
BIN := .venv/bin
# The reference ECGs, which the project does not ship: see docs/accuracy.md.
FQRS_TEST_DATA ?= ../shared
PYTEST_OPTIONS ?= --numprocesses 3 --dist worksteal
# Each Numba overwrites the kernels that another cached.
OLDEST_CACHE := NUMBA_CACHE_DIR=$(CURDIR)/build/oldest/kernels

.PHONY: demo test setup check fhir-server accuracy benchmark models lock oldest picture schemas

demo .venv/.runtime: export PYTHONDONTWRITEBYTECODE :=
demo: .venv/.runtime
	@echo "3 of 3: fqrs demo"
	@$(BIN)/fqrs demo

# Compiling the kernels first spares each test process from doing it.
test: setup
	$(BIN)/python -m fqrs_worker.precompile
	$(BIN)/pytest $(PYTEST_OPTIONS)

setup: .venv/.dev

check: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Medplum, which the tests of the FHIR destination file results in. Needs npm.
fhir-server: setup
	npm install --silent --ignore-scripts --prefix .venv $(foreach each,core definitions fhir-router,@medplum/$(each)@4.5.2)

accuracy: setup .venv/.peers
	$(BIN)/fqrs accuracy $(FQRS_TEST_DATA)/ecg --output docs/accuracy.md

benchmark: setup .venv/.peers
	$(BIN)/python benchmarks/analysis.py $(FQRS_TEST_DATA)/ecg

models: setup
	FQRS_TEST_DATA=$(FQRS_TEST_DATA) models/rebuild.sh

picture: setup
	$(BIN)/python docs/draw_report.py

schemas: setup
	$(BIN)/python -m fqrs_gateway.schemas docs/schemas

# Runs the tests on the lowest version that pyproject.toml allows of each dependency. Needs uv.
oldest:
	mkdir -p build
	uv pip compile --quiet --python-version 3.11 --resolution lowest-direct --no-header --no-annotate \
		$(addprefix --extra ,flac hdf5 oauth postgres research) pyproject.toml >build/oldest.lock
	uv venv --quiet --clear --python 3.11 build/oldest
	uv pip install --quiet --python build/oldest --compile-bytecode --constraint build/oldest.lock --editable '.[dev]'
	build/oldest/bin/fqrs --help >/dev/null
	$(OLDEST_CACHE) build/oldest/bin/python -m fqrs_worker.precompile
	$(OLDEST_CACHE) build/oldest/bin/pytest $(PYTEST_OPTIONS)

# Needs uv.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fqrs needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv --without-pip .venv

ADD_PIP = $(BIN)/python -m ensurepip --default-pip >/dev/null
# Python compiles what it imports, which is a small part of what pip would.
PIP_OPTIONS := --quiet --disable-pip-version-check --no-compile --constraint requirements.lock
INSTALL = $(BIN)/python -m pip install $(PIP_OPTIONS)
# The machine's own pip, if it has one, is ready at once.
OUTER_INSTALL = $(PYTHON) -m pip --python $(BIN)/python install $(PIP_OPTIONS) 2>/dev/null
# What the kernels import, in two halves. A current pip reads the index faster than Python 3.11's.
COMPILER := numba llvmlite pip
ANALYSIS := numpy onnxruntime pydantic
DEMO_MODULES := fqrs.cli, fqrs.demo, fqrs_gateway.service, alembic.command, pydicom, scipy.linalg

# Each step keeps two cores busy. Importing the service leaves its bytecode, while the kernels still compile.
.venv/.runtime: pyproject.toml requirements.lock | $(BIN)/python
	@echo "1 of 3: installing the analysis's libraries into .venv"
	@$(OUTER_INSTALL) --no-deps $(COMPILER) & $(OUTER_INSTALL) $(ANALYSIS); status=$$?; \
		wait $$! && [ $$status = 0 ] || { $(ADD_PIP) && $(INSTALL) $(COMPILER) $(ANALYSIS); }
	@echo "2 of 3: compiling the analysis, and installing the service"
	@PYTHONPATH=models:shared:worker $(BIN)/python -m fqrs_worker.precompile & \
		$(INSTALL) --editable . && $(BIN)/python -c 'import $(DEMO_MODULES)' && wait $$!
	@touch $@

# Tests start many processes, which would each compile the same modules where Python may not write bytecode.
.venv/.dev .venv/.peers: .venv/.%: pyproject.toml requirements.lock | $(BIN)/python
	@$(ADD_PIP)
	$(INSTALL) --editable '.[$*]'
	@$(BIN)/python -m compileall -qq -j0 .venv/lib fqrs gateway models research shared worker || true
	@touch $@ .venv/.runtime
