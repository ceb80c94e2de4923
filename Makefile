# Every target creates the environment in .venv if it is missing.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: run test test-slow test-python lint docs docs-examples figures figures-quick benchmarks

run: $(VENV)/base
	$(BIN)/simstn run $(ARGS)

test: $(VENV)/dev
	$(PYTEST) -m "not slow" $(ARGS)

# The other tests: the manual's examples, killed processes, fuzzing and the slower solvers.
test-slow: $(VENV)/dev
	$(PYTEST) -m slow $(ARGS)

# As in: make test-python PYTHON=python3.14. Each version gets an environment of its own.
test-python:
	$(MAKE) test test-slow VENV=.venv-$$($(PYTHON) -c 'import platform; print(platform.python_version())')

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs docs/_build/html
	@echo "Open docs/_build/html/index.html in a browser."

# Runs the manual's examples at full size, and rewrites what its pages show of them.
docs-examples: $(VENV)/dev
	$(BIN)/python docs/examples.py $(ARGS)

figures: $(VENV)/base
	$(BIN)/python runs/paper_figures.py $(ARGS)

figures-quick: $(VENV)/base
	$(BIN)/python runs/paper_figures.py --quick $(ARGS)

benchmarks: $(VENV)/dev
	for name in validation solver hard heuristics rho energy assignment superposition load city tiling speed schemes models content sweeps kills limits; do $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simstn needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/base: pyproject.toml | $(BIN)/python
	@echo "Installing simstn and its dependencies in $(VENV); this takes about a minute."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/docs: pyproject.toml | $(BIN)/python
	@echo "Installing simstn and Sphinx in $(VENV); this takes about a minute."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[docs]'
	touch $@ $(VENV)/base

$(VENV)/dev: pyproject.toml | $(BIN)/python
	@echo "Installing simstn and its development tools in $(VENV); this takes about a minute."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(VENV)/base $(VENV)/docs
