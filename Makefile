PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow lint validate fuzz bench soak clean

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/pulsewise demo --out demo-output

test: .venv/.installed-test
	$(BIN)/pytest -n 2 -q -m "not slow"

test-slow: .venv/.installed-test
	$(BIN)/pytest -n 2 -q -m slow

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/.installed
	$(BIN)/python -m validation

fuzz: .venv/.installed-fuzz
	for target in iwrf tsarchive radarkit wire; do $(BIN)/python -m tests.fuzz $$target 600 || exit; done

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks

soak: .venv/.installed-bench
	$(BIN)/python -m benchmarks.soak

clean:
	rm -rf .venv demo-output

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ .venv/.installed
