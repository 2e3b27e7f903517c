PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint format benchmark

demo: .venv/product
	$(BIN)/plumesonar run paper -o demo/paper.zarr

test: .venv/tests
	$(BIN)/pytest -n auto --dist loadfile

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: .venv/tests
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

benchmark: .venv/product
	$(BIN)/python -m benchmarks.speed

# uv installs in seconds what takes pip minutes.
$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/product: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable .
	touch $@

.venv/tests: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[test]"
	touch $@
