PYTHON ?= python3
BIN := .venv/bin

.PHONY: run install test test-slow lint docs wheel-check benchmark

run: install  ## The demo study
	$(BIN)/ots sweep

install: .venv/core

test: .venv/dev  ## The quick tests
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: .venv/dev  ## Those that need a browser, a cluster or large cases
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev  ## The manual as a site, in site/
	$(BIN)/mkdocs build

wheel-check:  ## The demo from a wheel, outside the checkout, with the core dependencies
	bash .ci/wheel-check $(PYTHON)

benchmark: .venv/dev  ## make benchmark NAMES="speed pglib"
	$(BIN)/python -m benchmarks $(or $(NAMES),speed)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Compiling the search here keeps it out of the first solve.
WARM_UP = $(BIN)/python -c "from ots import Settings; from ots.methods.solve import warm_up; \
	warm_up(Settings())"

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	$(WARM_UP)
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[dev]"
	$(WARM_UP)
	touch $@ .venv/core
