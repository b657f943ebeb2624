PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
DEMO_READY := .venv/.installed-for-demo
PIP_INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# Two test processes of one thread each are quicker than one of two.
PYTEST_ARGS ?= -n 2 --dist loadfile
export MLFLOW_DISABLE_TELEMETRY := true

.PHONY: demo test test-lowest test-newest lint docs bench repro

demo: $(DEMO_READY)
	$(BIN)/quakesift demo

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest $(PYTEST_ARGS)

# Each makes its environment anew, so that nothing stays from an earlier day's resolution.
test-lowest: PINS = $(PYTHON) tools/lowest_versions.py
test-newest: PINS = true
test-lowest test-newest: test-%:
	$(PYTHON) -m venv --clear .venv-$*
	$(PINS) > .venv-$*/pins.txt
	.venv-$*/bin/python -m pip install --quiet uv
	.venv-$*/bin/python -m uv pip install --constraint .venv-$*/pins.txt --editable ".[dev]"
	OMP_NUM_THREADS=1 .venv-$*/bin/python -m pytest $(PYTEST_ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site holds the README and experiments/ too, so its source folder is the repository.
docs: $(READY)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

# `make bench ONLY=scattering` runs one file of benchmarks/.
bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

repro: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" dvc repro $(STAGE)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Compiling every module takes longer than compiling those that the demo imports, when it does.
$(DEMO_READY): pyproject.toml constraints.txt tools/demo-requirements.txt | $(BIN)/python
	$(PIP_INSTALL) --no-compile --requirement tools/demo-requirements.txt
	$(PIP_INSTALL) --no-deps --editable .
	touch $@

$(READY): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable ".[dev]"
	touch $@ $(DEMO_READY)
