# Every target builds .venv first, with the tested versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: audit install docs test test-all test-newest test-trainers lint typecheck benchmark

audit: $(READY)
	$(BIN)/strategic-bandit audit $(ARGS)

install: $(READY)

# Any warning fails the build, a broken link among them.
docs: $(READY)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs

test: $(READY)
	$(BIN)/pytest -n auto --dist worksteal -m "not slow and not trainers" $(ARGS)

test-all: $(READY)
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

# A plain mechanism is compiled from bytecode, which changes with each Python. PettingZoo sets the limit.
# These tests need no torch, no notebooks and no docs, so those are left out.
UNUSED := torch|stable_baselines3|sb3_contrib|tensorboard.*|grpcio|protobuf|mabwiser|river|scikit-learn|mypy|ruff
UNUSED := $(UNUSED)|pyarrow|debugpy|pyzmq|rpds-py|ipy.*|jedi|jupyter.*|nb.*|sqlalchemy|sphinx.*|myst.*|furo|babel
NEWEST := 3.14
PLAIN := tests/compiler tests/play/test_replays.py
test-newest: .venv-newest/.ready
	.venv-newest/bin/python -m pytest -n auto --dist worksteal -m "not slow" $(PLAIN) $(ARGS)

.venv-newest/.ready: constraints.txt pyproject.toml
	rm -rf .venv-newest
	python$(NEWEST) -m venv .venv-newest 2>/dev/null || micromamba create -q -y -p ./.venv-newest -c conda-forge python=$(NEWEST) pip
	grep -viE '^($(UNUSED))==' constraints.txt > .venv-newest/wanted.txt
	.venv-newest/bin/python -m pip install --no-deps --requirement .venv-newest/wanted.txt --editable .
	touch $@

# Tianshou caps some of the tested versions, so the other trainers get an environment of their own.
test-trainers:
	$(PYTHON) -m venv .venv-trainers
	.venv-trainers/bin/pip install $$(grep ^torch== constraints.txt) --editable ".[trainers]" hypothesis pytest
	.venv-trainers/bin/pytest -m trainers tests/package/test_trainers.py $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# The packages have their real names only in a tree shaped like the install, so mypy and the check
# of the import layers read the wheel.
typecheck: $(READY)
	rm -rf build/lib build/site build/wheel
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir build/wheel .
	$(BIN)/pip install --quiet --no-deps --target build/site build/wheel/*.whl
	cd build/site && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p strategic_bandit_env
	cd build/site && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache --no-logo

benchmark: $(READY)
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/commands.py $(ARGS)
	$(BIN)/python benchmarks/networks.py
	$(BIN)/python benchmarks/large_log.py

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	touch $@
