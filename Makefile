# Each target sets up what it needs in .venv. PyBullet has wheels for Python 3.11, and builds from source on later ones.
PYTHON ?= $(shell python3.11 -c "" 2>/dev/null && echo python3.11 || echo python3)
BIN := .venv/bin
OLDEST := .venv-oldest
WORKERS ?= 2

.PHONY: demo test test-oldest coverage lint install benchmarks pictures

demo: install
	$(BIN)/armduet run scara-crossing --out runs/demo-scaras --force
	$(BIN)/armduet run puma-interlocked --out runs/demo-pumas --force
	$(BIN)/armduet run puma-real-drives --out runs/demo-drives --force
	$(BIN)/armduet report runs/demo-pumas
	@echo "Open runs/demo-pumas/report.html in a browser. docs/tutorial.md goes on from here."

# Many tests start a process, which would compile the source each time wherever Python is told to write no bytecode.
test: .venv/dev
	$(BIN)/python -m compileall -q assets sim planners experiments
	$(BIN)/armduet compile
	$(BIN)/pytest -n $(WORKERS) --dist worksteal

coverage: .venv/dev
	$(BIN)/armduet compile
	$(BIN)/pytest -n $(WORKERS) --dist worksteal --cov

# The same tests, with each dependency at its lower bound in pyproject.toml, and what those need at its newest.
test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/armduet compile
	$(OLDEST)/bin/pytest -n $(WORKERS) --dist worksteal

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

# It is made afresh, since an installer would keep a newer version that is there already.
$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install --quiet uv
	$(OLDEST)/bin/uv pip install --python $(OLDEST) --resolution lowest-direct --all-extras -r pyproject.toml
	$(OLDEST)/bin/pip install --quiet --no-deps --editable .
	touch $@
