PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel-check git-check lowest-check language-check models reference

demo: .venv/installed
	$(BIN)/bci-server demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m real_time
	$(BIN)/pytest -n 3 --dist loadgroup -m 'not real_time'

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds a wheel, installs it outside the checkout, and runs the tutorial and the demo.
wheel-check: .venv/installed-dev
	$(BIN)/python -m tests.installation wheel

# Installs the last commit from a git URL, outside the checkout, and runs the tutorial.
git-check: .venv/installed-dev
	$(BIN)/python -m tests.installation git

# Adds the extra `language` to .venv, and tests the speller's neural model, which it fetches (350 MB).
language-check: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --editable '.[language]'
	$(BIN)/pytest tests/speller/test_language.py -k 'neural or network'

# Runs the tests on the oldest release of each dependency that pyproject.toml allows.
lowest-check: .venv/installed-dev
	$(BIN)/python -m tests.installation lowest

models: .venv/installed
	$(BIN)/python models/train.py

# Makes docs/python-reference.md from the docstrings.
reference: .venv/installed
	$(BIN)/python -m tests.reference

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
