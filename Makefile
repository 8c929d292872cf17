PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := python -m pip install --quiet --disable-pip-version-check

# The tests start many processes, and without bytecode each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick lint test test-all test-oldest test-newest compare docs bench study clean

demo: $(VENV)/.installed
	$(BIN)/skoptlabel demo

quick: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist loadfile --quick

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder --fewer-seeds

test-all: lint
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

# Two versions of numba would overwrite each other's compiled kernels, so this one keeps its own.
test-oldest: export NUMBA_CACHE_DIR = $(abspath $(VENV)-oldest/numba)
test-oldest: $(VENV)-oldest/.installed
	$(VENV)-oldest/bin/pytest -q -n 2 --dist loadfile --quick

# The second install passes over the limits of libraries that only the tests need, and pip warns.
test-newest: export NUMBA_CACHE_DIR = $(abspath $(VENV)-newest/numba)
test-newest:
	$(PYTHON) -m venv $(VENV)-newest
	$(VENV)-newest/bin/$(INSTALL) --upgrade --editable ".[test]"
	$(VENV)-newest/bin/$(INSTALL) --upgrade --upgrade-strategy eager --editable ".[all,dask]"
	$(VENV)-newest/bin/pytest -q -n 2 --dist loadfile

COMMIT ?= HEAD
compare: $(VENV)/.installed-test
	$(BIN)/python -m tests.strict $(COMMIT)

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo "The site is in build/docs/index.html"

# The peers get an environment of their own. tstrends pins pandas 2 and vectorbt needs pandas 3,
# but the labeller of tstrends runs without its dependencies. So do those of mlfinpy.
bench: $(VENV)-bench/.installed
	$(VENV)-bench/bin/python -m benchmarks

study: $(VENV)/.installed-study
	$(BIN)/python -m study $(PARTS)

clean:
	rm -rf $(VENV) $(VENV)-oldest $(VENV)-newest $(VENV)-bench build dist docs/generated .mypy_cache .pytest_cache .ruff_cache

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/$(INSTALL) --editable ".[$*]"
	touch $@

$(VENV)-oldest/.installed: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv $(VENV)-oldest
	$(PYTHON) .ci/oldest.py $(VENV)-oldest/oldest.txt
	$(VENV)-oldest/bin/$(INSTALL) --constraint $(VENV)-oldest/oldest.txt --editable ".[test]"
	touch $@

$(VENV)-bench/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/$(INSTALL) --editable ".[bench]"
	$(VENV)-bench/bin/$(INSTALL) --no-deps tstrends mlfinpy
	touch $@
