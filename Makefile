PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
export MLFLOW_DISABLE_TELEMETRY := true

.PHONY: demo test lint bench repro dvc.yaml

demo: $(READY)
	$(BIN)/quakesift demo

# Two test processes of one thread each are quicker than one of two.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench ONLY=scattering` runs one file of benchmarks/.
bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

repro: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" dvc repro $(STAGE)

dvc.yaml: $(READY)
	$(BIN)/python -m quakesift.pipeline dvc.yaml

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
