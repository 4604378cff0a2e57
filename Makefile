# Each target sets up what it needs in .venv. PyBullet has wheels for Python 3.11, and builds from source on later ones.
PYTHON ?= $(shell python3.11 -c "" 2>/dev/null && echo python3.11 || echo python3)
BIN := .venv/bin

.PHONY: demo test lint install benchmarks pictures

demo: install
	$(BIN)/armduet run scara-crossing --out runs/demo-scaras --force
	$(BIN)/armduet run puma-interlocked --out runs/demo-pumas --force
	$(BIN)/armduet report runs/demo-pumas
	@echo "Open runs/demo-pumas/report.html in a browser. docs/tutorial.md goes on from here."

test: .venv/dev
	$(BIN)/armduet compile
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# One BLAS thread, as in the armduet command: idle ones spin, and slow whatever else is being timed.
benchmarks: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m experiments.benchmarks --page docs/benchmarks.md

pictures: .venv/dev
	$(BIN)/python -m docs.pictures

install: .venv/installed

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/installed
