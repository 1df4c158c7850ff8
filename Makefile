PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint oldest bench

demo: .venv/.installed
	$(BIN)/penduwatch demo

test: .venv/.dev-installed
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow"

test-slow: .venv/.dev-installed
	$(BIN)/pytest -n 3 --dist worksteal -m slow
	$(BIN)/pytest --no-fork tests/cli/test_every_command.py

lint: .venv/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Every command, with the lowest versions that pyproject.toml allows.
oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) deploy/requirements.py --oldest > .venv-oldest/requirements.txt
	.venv-oldest/bin/pip install --quiet --disable-pip-version-check --editable . \
		--requirement .venv-oldest/requirements.txt hypothesis openpyxl pytest pytest-asyncio
	.venv-oldest/bin/pytest --no-fork --every-command tests/cli/test_every_command.py

bench: export OPENBLAS_NUM_THREADS := 1
bench: .venv/.dev-installed .venv-peer/.installed
	$(BIN)/python -m tests.benchmarks.speed .venv-peer/bin/python
	$(BIN)/python -m tests.benchmarks.recompute
	$(BIN)/python -m tests.benchmarks.coverage
	$(BIN)/python -m tests.benchmarks.modes
	$(BIN)/python -m tests.benchmarks.lengths
	$(BIN)/python -m tests.benchmarks.report_figures
	$(BIN)/python -m tests.benchmarks.recordings
	$(BIN)/python -m tests.benchmarks.reader memory
	$(BIN)/python -m tests.benchmarks.film
	$(BIN)/python -m tests.benchmarks.flatness
	$(BIN)/python -m tests.benchmarks.classroom
	$(BIN)/python -m tests.benchmarks.history
	$(BIN)/python -m tests.benchmarks.storage

# The peer pins an older NumPy, so it lives apart.
.venv-peer/.installed:
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install --quiet --disable-pip-version-check particles==0.4
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.dev-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ .venv/.installed
