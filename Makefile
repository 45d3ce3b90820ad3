PYTHON ?= python3
BIN := .venv/bin
# The reference ECGs, which the project does not ship: see docs/accuracy.md.
FQRS_TEST_DATA ?= ../shared

.PHONY: demo test setup check accuracy benchmark models lock

demo: .venv/.runtime
	$(BIN)/fqrs demo

# Compiling the kernels first spares each test process from doing it.
test: setup
	$(BIN)/python -c "from fqrs_worker.analysis import warm_up; warm_up()"
	$(BIN)/pytest --numprocesses logical --maxprocesses 4 --dist worksteal

setup: .venv/.dev

check: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

accuracy: setup .venv/.peers
	$(BIN)/fqrs accuracy $(FQRS_TEST_DATA)/ecg --output docs/accuracy.md

benchmark: setup .venv/.peers
	$(BIN)/python benchmarks/analysis.py $(FQRS_TEST_DATA)/ecg

models: setup
	FQRS_TEST_DATA=$(FQRS_TEST_DATA) models/rebuild.sh

# Needs uv.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fqrs needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv .venv

INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock --editable
# pip leaves an editable package uncompiled, which slows every start where Python may not write bytecode.
COMPILE = $(BIN)/python -m compileall -q fqrs gateway models research shared worker

.venv/.runtime: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) .
	@$(COMPILE)
	@touch $@

.venv/.dev .venv/.peers: .venv/.%: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) '.[$*]'
	@$(COMPILE)
	@touch $@ .venv/.runtime
