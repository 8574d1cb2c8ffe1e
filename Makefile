PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test test-quick test-lowest lint docs benchmarks

run: .venv/installed
	$(BIN)/discrim run

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup

test-quick: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup -m "not slow"

# The quick tests, with every requirement at its lower bound.
test-lowest: | $(BIN)/python
	$(BIN)/python -m venv --clear .venv/lowest
	$(BIN)/python .ci/lowest.py > .venv/lowest/constraints.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/constraints.txt --editable ".[dev,cluster]"
	.venv/lowest/bin/python -m pytest --numprocesses auto --dist loadgroup -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-dev
	$(BIN)/python -m docs.write_reference
	$(BIN)/mkdocs build

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "Python 3.11 to 3.14 is needed: make PYTHON=python3.11")'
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
