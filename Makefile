PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench papers

demo: .venv/with-plots
	$(BIN)/fastdemand demo

# Kernels are compiled once here, two models at a time, rather than in each test process.
test: .venv/with-test
	$(BIN)/python -c "from fastdemand._models.registry import MODELS; print(*MODELS)" \
		| xargs -n 1 -P 2 $(BIN)/fastdemand compile --model
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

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
