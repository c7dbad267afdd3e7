PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs examples figures notebooks wheel

demo: .venv/installed
	@$(BIN)/python docs/tools/demo.py

# The tests start the command many times, so its bytecode is written first. With `worksteal`, the workers begin
# in different folders, and so seldom wait for the same kernel to be compiled.
test: .venv/installed-test
	$(BIN)/python -m compileall -q cellsim solvers
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-test
	$(BIN)/python docs/tools/reference.py
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going docs build/docs
	@echo "The manual is in build/docs/index.html."

examples: .venv/installed-test
	$(BIN)/python docs/tools/examples.py

figures: .venv/installed-test
	$(BIN)/python benchmarks/figures.py

notebooks: .venv/installed-test
	$(BIN)/python notebooks/run.py

wheel: | $(BIN)/pip
	rm -rf build/lib build/bdist.* dist
	$(BIN)/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir dist .
	PYTHON=$(PYTHON) .ci/check-wheel dist/*.whl

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[test]'
	@touch $@ .venv/installed
