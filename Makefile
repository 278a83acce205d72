PYTHON ?= python3
VENV ?= .venv
LEAST_COVERAGE := 91
export PATH := $(abspath $(VENV))/bin:$(PATH)

# Editing one of these makes the compiled modules stale, and voltfed then runs them as plain Python.
BUILD_INPUTS := pyproject.toml setup.py src/voltfed/_compiled.py $(wildcard src/voltfed/control*/*.py src/voltfed/controllers/*/*.py src/voltfed/network/*.py)

.PHONY: run test test-slow coverage lint bench
.PRECIOUS: $(VENV)/.installed-%

run: $(VENV)/.installed
	$(VENV)/bin/helics run --path runner.json
	$(VENV)/bin/voltfed report results/default

test: $(VENV)/.installed-dev
	$(VENV)/bin/pytest -n 2 -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(VENV)/bin/pytest -n 2 -m slow

# Coverage cannot see into compiled code, so this adds a plain-Python run of the agents to what `make test` measured.
coverage: $(VENV)/.installed-dev
	VOLTFED_PURE=1 $(VENV)/bin/pytest -n 2 -m "not slow" --cov --cov-append --cov-fail-under=$(LEAST_COVERAGE) \
		tests/release/test_numbers.py

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --strict src federates broker
	$(VENV)/bin/lint-imports --no-cache --no-logo

bench: $(VENV)/.installed-bench
	$(VENV)/bin/python -m benchmarks $(ONLY)

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(BUILD_INPUTS) | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(BUILD_INPUTS) | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed
