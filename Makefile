PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo ui test lint bench

demo: $(INSTALLED)
	$(BIN)/portmort demo

ui: $(INSTALLED)
	$(BIN)/portmort ui

test: $(INSTALLED)
	$(BIN)/pytest

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: $(INSTALLED)
	$(BIN)/python benchmarks/fit_speed.py
	$(BIN)/python benchmarks/shock_models.py
	$(BIN)/python benchmarks/data_checks.py
	$(BIN)/python benchmarks/nowcast_accuracy.py

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
