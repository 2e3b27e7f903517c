PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint format benchmark

demo: .venv/product
	$(BIN)/plumesonar run paper -o demo/paper.zarr

test: .venv/test
	$(BIN)/pytest -n auto --dist loadfile

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: .venv/test
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

benchmark: .venv/benchmark
	$(BIN)/python -m benchmarks.speed

# uv installs in seconds what takes pip minutes.
$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/product: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable .
	touch $@

.venv/test .venv/benchmark: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[$(@F)]"
	touch $@
