PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
LOWEST_TESTS ?= -n 2 -m "not slow"

.PHONY: install demo test test-slow test-lowest lint validate fuzz bench soak chaos clean

install: .venv/.installed
	$(BIN)/pulsewise compile

demo: install
	$(BIN)/pulsewise demo --out demo-output

test: .venv/.installed-test
	$(BIN)/pulsewise compile
	$(BIN)/pytest -n 2 -q -m "not slow"

test-slow: .venv/.installed-test
	$(BIN)/pytest -n 2 -q -m slow

test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest -q $(LOWEST_TESTS)

lint: .venv/.installed-lint node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/eslint consumers/display/page

validate: .venv/.installed
	$(BIN)/python -m validation

fuzz: .venv/.installed-fuzz
	for target in iwrf tsarchive radarkit wire; do $(BIN)/python -m tests.fuzz $$target 600 || exit; done

bench: .venv/.installed-bench
	$(BIN)/pulsewise compile
	$(BIN)/python -m benchmarks

soak: .venv/.installed-bench
	$(BIN)/python -m benchmarks.soak

chaos: .venv/.installed-test
	$(BIN)/python -m tests.chaos

clean:
	rm -rf node_modules .venv $(LOWEST) demo-output

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ .venv/.installed

node_modules/.installed: package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	@touch $@

$(LOWEST)/.installed: pyproject.toml tests/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python tests/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	@touch $@
