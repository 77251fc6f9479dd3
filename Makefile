# Each target makes the environment that it needs, from Python and make alone.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OTHER_BLAS ?= $(if $(filter x86_64,$(shell uname -m)),Sandybridge,ARMV8)

.PHONY: demo test lint doc pictures replications bench check-package test-oldest clean

demo: $(VENV)/.has-plot
	MPLBACKEND=Agg $(BIN)/python examples/plot_german_power.py demo.png

test: $(VENV)/.has-dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

doc: $(VENV)/.has-doc
	$(BIN)/sphinx-build -q -W --keep-going -b html doc doc/_build/html

# Renews the manual's pictures and printed output, from the code above them.
pictures: $(VENV)/.has-dev
	$(BIN)/python scripts/pictures.py

# Published figures beside ours. CENSUS=path adds Angrist & Krueger's.
replications: $(VENV)/.has-dev
	$(BIN)/python benchmarks/replications.py $(CENSUS)

# Installs the built package in a new environment, and runs the README's example there.
check-package: $(VENV)/.has-dev
	$(BIN)/python scripts/check_package.py

# The tests again, with each dependency at its lower bound in pyproject.toml.
# They also take another BLAS kernel, so that no test comes to rest on one processor's rounding.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) scripts/oldest_requirements.py > .venv-oldest/oldest.txt
	.venv-oldest/bin/python -m pip install -q -r .venv-oldest/oldest.txt -e ".[dev]"
	OPENBLAS_CORETYPE=$(OTHER_BLAS) .venv-oldest/bin/python -m pytest -q -n 2 --dist worksteal

# Peers that are no dependency get an environment of their own.
bench: $(VENV)/.has-dev .venv-peers/.has-peers
	$(BIN)/python benchmarks/speed.py
	.venv-peers/bin/python benchmarks/speed.py peers
	$(BIN)/python benchmarks/scale.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

.venv-peers/.has-peers: pyproject.toml benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install -q -r benchmarks/peers.txt -e .
	touch $@

clean:
	rm -rf build dist doc/_build doc/gallery doc/generated demo.png
