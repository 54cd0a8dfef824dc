# `make run` and `make test` set up .venv on first use. docs/install.md has the rest.
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
# nproc would obey OMP_NUM_THREADS, which is about threads and not ranks.
CORES = $(shell env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2>/dev/null || echo 1)
RANKS ?= $(shell [ $(CORES) -gt 8 ] && echo 8 || echo $(CORES))
PYTEST = $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: run setup test test-regions test-slow lint benchmark verify countries draws validate coverage lock

run: setup
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python -m spatial.mali $(ARGS)

setup:
	@bash scripts/setup.sh

test: setup
	$(PYTEST) -m "not regions and not slow" $(ARGS)

test-regions: setup
	$(PYTEST) -m regions $(ARGS)

test-slow: setup
	$(PYTEST) -m "slow and not regions" $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: setup
	$(BIN)/python -m benchmarks $(ARGS)

verify: setup
	$(BIN)/python -m benchmarks.verify $(ARGS)

countries: setup
	$(BIN)/python scripts/mesh_all_countries.py $(ARGS)

draws: setup
	EPIFIELD_DRAWS=1600 $(PYTEST) tests/spatial/test_drawn_models.py $(ARGS)

validate: setup
	$(BIN)/python -m benchmarks.validate $(ARGS); districts=$$?; \
	$(BIN)/python -m benchmarks.rabies $(RABIES_ARGS) && exit $$districts

coverage: setup
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python -m benchmarks.coverage $(ARGS)

lock: setup
	$(BIN)/python -m pip install --editable ".[dev]"
	{ head -n 1 requirements.lock; $(BIN)/python -m pip freeze --exclude-editable; } > .venv/lock
	mv .venv/lock requirements.lock
