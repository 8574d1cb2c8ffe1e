PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test test-quick lint benchmarks

run: .venv/installed
	$(BIN)/discrim run

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup

test-quick: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,cluster]"
	touch $@ .venv/installed

.venv/installed-benchmarks: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,benchmarks]"
	touch $@ .venv/installed
