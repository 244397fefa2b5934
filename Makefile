# Each target does its own set-up, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-extras lint

demo: $(VENV)/.installed
	rm -rf runs/demo
	$(BIN)/highd evaluate scmpc idm ppo human --data builtin --split test --episodes 100 --out runs/demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not extras"

test-extras: $(VENV)/.extras
	$(BIN)/pytest -n auto --maxprocesses 2 -m extras

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/.extras: $(VENV)/.dev
	$(BIN)/pip install --quiet --editable '.[rl,cluster]'
	touch $@
