PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs notebooks test test-oldest coverage lint format hooks benchmark

# The demo needs a fifth of what is installed, so Python compiles only that, as it imports it.
# A second process does so for numba's compiler and the report's packages, which are needed later.
demo: export PYTHONDONTWRITEBYTECODE :=
demo: .venv/product
	$(BIN)/python -c "import numba; numba.njit(lambda: 0)(); import xarray, dask.array, matplotlib.figure" & \
		$(BIN)/plumesonar run paper -o demo/paper.zarr

test: .venv/test
	$(BIN)/pytest -n auto --dist loadfile --every-flag

# Only the product's own dependencies have floors, so the tools come afterwards, at any version.
test-oldest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/oldest
	$(BIN)/uv pip compile --quiet --resolution lowest-direct --no-deps --extra s3 pyproject.toml \
		--python .venv/oldest --output-file .venv/oldest/floors.txt
	$(BIN)/uv pip install --quiet --python .venv/oldest -r .venv/oldest/floors.txt --editable ".[test]"
	.venv/oldest/bin/pytest -n auto --dist loadfile --every-flag

# Lines that numba compiles are not traced, so the report leaves the kernels out.
coverage: .venv/test
	$(BIN)/pytest -n auto --dist loadfile --cov --cov-report=term --cov-report=html $(TESTS)

hooks: .venv/test
	$(BIN)/pre-commit install

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: .venv/test
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

notebooks: .venv/test
	$(BIN)/python -m notebooks.refresh

benchmark: .venv/benchmark
	$(BIN)/python -m benchmarks.speed

# uv installs in seconds what takes pip minutes. Python's own pip, if it has one, fetches it
# sooner than a new one can be set up.
$(BIN)/uv:
	$(PYTHON) -m venv --without-pip .venv
	$(PYTHON) -m pip --python $(BIN)/python install --quiet --no-compile uv pip 2>/dev/null || \
		{ $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet uv; }

.venv/product: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable .
	touch $@

.venv/test .venv/benchmark .venv/docs: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[$(@F)]"
	touch $@
