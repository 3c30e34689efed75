# The first Python on the PATH that is new enough. To choose one: make demo PYTHON=python3.12
PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: bytecode demo docs lint test tools

demo: .venv/installed
	$(BIN)/safeset demo

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

test:
	@$(MAKE) --no-print-directory -j3 tools lint bytecode
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q --numprocesses=3 --dist=worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Compiles what the tests import. After a fresh install, each of pytest's workers would do all of that.
bytecode: .venv/installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -qq --collect-only >/dev/null || true

tools:
	sh .ci/install-tools

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "safeset needs Python 3.11 or newer, and found none on the PATH." >&2; exit 2; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e '.[docs]'
	touch .venv/installed $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) --no-compile -e '.[dev]'
	touch .venv/installed .venv/installed-docs $@
