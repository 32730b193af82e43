PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo kernels test lint installs oldest bench papers

demo: .venv/with-plots
	$(BIN)/fastdemand demo

# Kernels are compiled once here, two models at a time, rather than in each test process.
kernels: .venv/with-test
	$(BIN)/python -c "from fastdemand._models.registry import MODELS; print(*MODELS)" \
		| xargs -n 1 -P 2 $(BIN)/fastdemand compile --model

# Files run in order of name. By their number of tests, the slow cluster tests would start last.
test: kernels
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

installs: .venv/with-test oldest
	$(BIN)/pytest -m installs

# The floors in pyproject.toml, in an environment of their own.
OLDEST := .venv/oldest
oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --editable . \
		"numba==0.61.*" "pyarrow==19.*" "dask==2025.5.*" "holidays==0.60" pytest hypothesis pandas
	$(OLDEST)/bin/fastdemand demo $(OLDEST)/demo --markets 40
	$(OLDEST)/bin/pytest -q tests/models/test_auto.py tests/prepare/test_tickets.py \
		tests/engine/test_history_cache.py tests/calendar/test_events.py

bench: .venv/with-bench
	$(BIN)/pytest benchmarks --benchmark-autosave -q
	$(BIN)/python -m benchmarks.track

papers: .venv/with-bench
	$(BIN)/python -m benchmarks.papers

$(BIN)/python:
	$(PYTHON) -m venv .venv

# The package with one of its extras.
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
