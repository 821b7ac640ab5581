# Each target makes the environment that it needs in .venv, from Python 3.11 or later alone.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint lower docs bench bench-here

demo: $(VENV)/.has-demo
	$(BIN)/jaxruin analyze examples/synthetic_claims.csv --loading 0.2 --capital 100000 --capital 300000 --target 0.005

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lower: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 tests/lowering.py

docs: $(VENV)/.has-dev
	$(BIN)/mkdocs build --strict
	$(BIN)/pytest -q -n 2 tests/manual.py

# Only a recent Python installs the newest peers. So unless PYTHON is given, the newest at hand is used.
bench:
	@$(MAKE) --no-print-directory bench-here VENV=$(VENV)-bench \
		PYTHON="$(if $(filter file,$(origin PYTHON)),$$($(PYTHON) .ci/find_python.py newest),$(PYTHON))"

bench-here: $(VENV)/.has-bench
	@$(BIN)/python -c 'import sys; sys.version_info < (3, 12) and print("This is not the newest aggregate, which needs Python 3.12 or later. Install one, and delete $(VENV).")'
	$(BIN)/python -m benchmarks $(TOPICS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxruin needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter-out demo,$*),[$*])"
	@touch $@
