PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test bench study clean

demo: $(VENV)/.installed
	$(BIN)/skoptlabel demo

test: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

# The peers get an environment of their own. tstrends pins pandas 2 and vectorbt needs pandas 3,
# but the labeller of tstrends runs without its dependencies.
bench: $(VENV)-bench/.installed
	$(VENV)-bench/bin/python -m benchmarks

study: $(VENV)/.installed-study
	$(BIN)/python -m study

clean:
	rm -rf $(VENV) $(VENV)-bench build dist .mypy_cache .pytest_cache .ruff_cache

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-test: $(VENV)/.installed
	$(BIN)/$(INSTALL) --editable ".[test]"
	touch $@

$(VENV)/.installed-study: $(VENV)/.installed
	$(BIN)/$(INSTALL) --editable ".[study]"
	touch $@

$(VENV)-bench/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/$(INSTALL) --editable ".[bench]"
	$(VENV)-bench/bin/$(INSTALL) --no-deps tstrends
	touch $@
