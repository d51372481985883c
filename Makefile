PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
# Idle threads would otherwise spin, and starve the other test process.
SHARING_CORES := OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1
ONE_THREAD := $(SHARING_CORES) NUMBA_NUM_THREADS=1

.PHONY: demo ui test test-runs test-processes test-cluster test-slow lint docs bench bench-accuracy

demo: $(INSTALLED)
	$(BIN)/portmort demo

ui: $(INSTALLED)
	$(BIN)/portmort ui

test: $(INSTALLED)
	$(SHARING_CORES) $(BIN)/pytest --numprocesses 2 --dist loadfile

test-runs: $(INSTALLED)
	$(SHARING_CORES) $(BIN)/pytest -m whole_runs --numprocesses 2 --dist loadfile

test-processes: $(INSTALLED)
	$(SHARING_CORES) $(BIN)/pytest -m processes --numprocesses 2

test-cluster: $(INSTALLED)-cluster
	$(SHARING_CORES) $(BIN)/pytest -m cluster

test-slow: $(INSTALLED)-cluster
	$(SHARING_CORES) $(BIN)/pytest -m "whole_runs or processes or cluster" --numprocesses 3 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(INSTALLED)
	$(BIN)/python docs/make_reference.py

bench: $(INSTALLED)-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/unattended.py

bench-accuracy: $(INSTALLED)
	$(BIN)/python benchmarks/delay_recovery.py
	$(BIN)/python benchmarks/shock_models.py
	$(BIN)/python benchmarks/data_checks.py
	$(ONE_THREAD) $(BIN)/python benchmarks/real_reporting.py
	$(ONE_THREAD) $(BIN)/python benchmarks/nowcast_accuracy.py
	$(ONE_THREAD) $(BIN)/python benchmarks/population.py
	$(ONE_THREAD) $(BIN)/python benchmarks/backlogs.py
	$(ONE_THREAD) $(BIN)/python benchmarks/first_answer.py
	$(ONE_THREAD) $(BIN)/python benchmarks/one_basis.py
	$(ONE_THREAD) $(BIN)/python benchmarks/board_pack.py
	$(BIN)/python benchmarks/ordinary_portfolios.py
	$(BIN)/python benchmarks/wrong_files.py
	$(BIN)/python benchmarks/everyday_jobs.py

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) ".[dev]"
	touch $@

$(INSTALLED)-%: $(INSTALLED)
	$(INSTALL) ".[$*]"
	touch $@
