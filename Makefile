PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: demo test lint bench test-long week clean

demo: .venv/.run
	$(BIN)/stationd sim configs/demo.toml --log-level warning
	@echo "To watch a pass live in your browser: $(BIN)/stationd sim --web"

test: lint
	$(BIN)/pytest -n 2 -m "not long"

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test-long: .venv/.dev
	$(BIN)/pytest -n 2 -m long -rP

week: .venv/.dev
	$(BIN)/python -m tests.control.week

bench: .venv/.dev
	$(BIN)/python -m tests.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.run

clean:
	rm -rf .venv dist .mypy_cache .ruff_cache .pytest_cache .import_linter_cache .hypothesis
