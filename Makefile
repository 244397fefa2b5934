# Each target does its own set-up, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

TASI := runs/downloads/tasi-0.15.4-py3-none-any.whl

.PHONY: demo autobahn results test test-extras lint

demo: $(VENV)/.installed
	rm -rf runs/demo
	$(BIN)/highd score scmpc idm ppo human --data builtin --scenes 200 --out runs/demo

autobahn: runs/autobahn-data $(VENV)/.installed
	rm -rf runs/autobahn
	$(BIN)/highd score scmpc idm ppo ppo+shield human --data runs/autobahn-data --workers 2 --out runs/autobahn
	@echo "Traffic: DLR-HT, German Aerospace Center (DLR). CC BY-NC-SA 4.0, non-commercial use only."

# The last 140 s of DLR's sample are the test traffic. Nothing may be tuned on them.
runs/autobahn-data: | $(TASI) $(VENV)/.installed
	$(BIN)/python scripts/check_dlr_sample.py $(TASI)
	$(BIN)/highd convert dlr $(TASI) --start 160 --out $@

runs/autobahn-uncut: | runs/autobahn-data
	$(BIN)/highd convert dlr $(TASI) --start 160 --section all --out $@

# A stopped run resumes.
results: runs/autobahn-data runs/autobahn-uncut
	$(BIN)/python scripts/results.py $^

$(TASI): | $(VENV)/.installed
	@echo "Downloading DLR-HT's sample, by the German Aerospace Center (DLR): non-commercial use only."
	$(BIN)/pip download --quiet --no-deps --only-binary :all: --ignore-requires-python --dest $(@D) tasi==0.15.4

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not extras and not slow"

test-extras: $(VENV)/.extras
	$(BIN)/pytest -n auto --maxprocesses 2 -m "extras or slow"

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
	$(BIN)/pip install --quiet --editable '.[rl,minari,export,cluster,libraries]'
	touch $@
