# Each target sets up what it needs, in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo quick test lint docs bench

demo: $(VENV)/has-examples
	$(BIN)/python examples/nacl_dynamics.py

quick:
	$(MAKE) --no-print-directory test ARGS='-m "not slow" $(ARGS)'

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -q $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build -q -W docs site

bench: $(VENV)/has-peers
	$(BIN)/python -m benchmarks.against_peers $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One file for each extra of pyproject.toml records that it is installed.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[$*]'
	@touch $@
