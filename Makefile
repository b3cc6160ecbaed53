# Every target installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo compile test test-extended test-manual test-browser test-slow calibration benchmarks lint docs notebooks

demo: $(VENV)/.has-files
	$(BIN)/msgarch demo employment

compile: $(VENV)/.has-test
	$(BIN)/python tests/compile_sampler.py

test: compile
	$(PYTEST)

test-extended: compile
	$(PYTEST) -m 'extended and not slow'

test-manual: compile
	$(PYTEST) -m manual

# Needs Chromium or Chrome on the path, or in CHROMIUM.
test-browser: $(VENV)/.has-dev
	$(BIN)/pytest -q -m browser tests/cli

test-slow: compile
	$(PYTEST) -m slow

calibration: $(VENV)/.has-files
	$(BIN)/python examples/benchmarks/calibration.py

# Add PRICES=folder for the cases that need files of prices.
benchmarks: $(VENV)/.has-test
	$(BIN)/python examples/benchmarks/kernels.py
	$(BIN)/python examples/benchmarks/scaling.py
	$(BIN)/python examples/benchmarks/against_nuts.py
	$(BIN)/python examples/benchmarks/convergence.py $(if $(PRICES),"$(PRICES)")

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs site

notebooks: $(VENV)/.has-test
	$(BIN)/python examples/refresh_notebooks.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
