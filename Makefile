# Each target installs what it needs into $(VENV). ARGS is passed on: make run ARGS="intersection".
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Most modules of the dependencies are never imported, so each is byte-compiled on first use instead.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --quiet --no-compile --constraint constraints.txt

.PHONY: run test test-slow lint bench results docs

run: $(VENV)/.installed
	$(BIN)/reach-avoid compare $(ARGS)

test: lint
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

test-slow: $(VENV)/.installed-dev
	$(INSTALL) --editable ".[stacks]"
	$(BIN)/python -m pytest -m slow $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

results: $(VENV)/.installed
	$(BIN)/python -m benchmarks.results $(ARGS)

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed; name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV); the first time, this downloads the dependencies."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), with PyTorch and the development tools."
	$(INSTALL) --editable ".[dev]"
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[docs]"
	@touch $@ $(VENV)/.installed
