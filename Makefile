PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := python -m pip install --quiet --disable-pip-version-check

.PHONY: demo quick test docs bench study clean

demo: $(VENV)/.installed
	$(BIN)/skoptlabel demo

quick: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist loadfile --quick

test: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo "The site is in build/docs/index.html"

# The peers get an environment of their own. tstrends pins pandas 2 and vectorbt needs pandas 3,
# but the labeller of tstrends runs without its dependencies.
bench: $(VENV)-bench/.installed
	$(VENV)-bench/bin/python -m benchmarks

study: $(VENV)/.installed-study
	$(BIN)/python -m study $(PARTS)

clean:
	rm -rf $(VENV) $(VENV)-bench build dist docs/generated .mypy_cache .pytest_cache .ruff_cache

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/$(INSTALL) --editable ".[$*]"
	touch $@

$(VENV)-bench/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/$(INSTALL) --editable ".[bench]"
	$(VENV)-bench/bin/$(INSTALL) --no-deps tstrends
	touch $@
