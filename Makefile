PYTHON ?= python3
SCENARIO ?= scenarios/severe.yaml
CRAZYFLOW ?= .cache/crazyflow
BIN := .venv/bin
OMC_VERSION := 1.26.3
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test lint bench browser arm omc fmus schemas

run: .venv/.installed
	$(BIN)/python -m pycosim run $(SCENARIO)

# Compiling every module of every package would take two minutes. Python compiles, and must keep, those that are used.
test: export PYTHONDONTWRITEBYTECODE =
test:
	$(MAKE) --no-print-directory --jobs 2 lint arm omc INSTALL='$(INSTALL) --no-compile'
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(TESTS)
	$(if $(TESTS),,$(BIN)/python -m pycosim batch smoke)

# The reports' tests need Chromium. It is installed only where that takes no password, and without it they are skipped.
browser:
	@command -v chromedriver >/dev/null || [ "$$(id -u)" != 0 ] || ! command -v apt-get >/dev/null || \
	  { apt-get update -qq && apt-get install -y -qq --no-install-recommends chromium chromium-driver >/dev/null; } || \
	  echo "Chromium could not be installed"

# The export's tests build for a Cortex-M4F, on the same terms. It waits for `browser`, since apt holds a lock.
arm: browser
	@command -v arm-none-eabi-gcc >/dev/null || [ "$$(id -u)" != 0 ] || ! command -v apt-get >/dev/null || \
	  { apt-get update -qq && apt-get install -y -qq --no-install-recommends gcc-arm-none-eabi libnewlib-arm-none-eabi \
	    >/dev/null; } || echo "gcc-arm-none-eabi could not be installed"

# OpenModelica goes into .omc, unless omc is on the PATH. Without it the tests that need it say so, and are skipped.
omc:
	@command -v omc >/dev/null || [ -e .omc/.installed-$(OMC_VERSION) ] || \
	  ! conda=$$(command -v micromamba || command -v mamba || command -v conda) || \
	  { echo "Installing OpenModelica $(OMC_VERSION) into .omc (1.4 GB)" && rm -rf .omc && \
	    "$$conda" create --yes --quiet --prefix "$$PWD/.omc" --override-channels --channel conda-forge \
	      omcompiler=$(OMC_VERSION) >/dev/null && touch .omc/.installed-$(OMC_VERSION); } || \
	  { rm -rf .omc; echo "OpenModelica could not be installed"; }

# A peer that cannot be installed is skipped. crazyflow brings JAX and MuJoCo, so it has an environment of its own.
bench: .venv/.installed-dev
	for peer in libcosimpy ecospy; do $(INSTALL) $$peer || echo "$$peer could not be installed"; done
	{ [ -e $(CRAZYFLOW)/bin/python ] || $(PYTHON) -m venv $(CRAZYFLOW); } && \
	  $(CRAZYFLOW)/bin/python -m pip install --quiet --constraint constraints.txt crazyflow || \
	  echo "crazyflow could not be installed"
	CRAZYFLOW=$(CRAZYFLOW) $(BIN)/python -m benchmarks $(PARTS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Rebuild the shipped FMUs, after a change to models/Multirotor.mo.
fmus: .venv/.installed omc
	PATH="$$PATH:$$PWD/.omc/bin" $(BIN)/python fmus/build.py

schemas: .venv/.installed
	for kind in scenario airframe study logs; do $(BIN)/python -m pycosim schema $$kind > schemas/$$kind.json || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) torch
	$(INSTALL) --editable .
	touch $@

.venv/.installed-dev: .venv/.installed
	$(INSTALL) --editable '.[dev]'
	touch $@
