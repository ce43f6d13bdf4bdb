PYTHON ?= python3
VENV ?= .venv
GPU_VENV ?= .venv-gpu
BIN := $(VENV)/bin
# Most of torch is never imported, and compiling it all would take minutes. So Python must keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 8 --dist loadfile
GYMNASIUM := $(shell sed -n 's/.*"gymnasium>=\(.*\)",/\1/p' pyproject.toml)
OLDEST := build/gymnasium-$(GYMNASIUM)
LOWEST := build/lowest

.PHONY: run test pytest test-slow test-oldest test-gymnax lint docs bench gpu-check

run: $(VENV)/.run
	$(BIN)/evacgym train mlp-ppo
	$(BIN)/evacgym gap runs/mlp-ppo-0
	@echo
	$(BIN)/evacgym compare acyclic-school --policies shelter,nearest-exit,natural,asters,c-casters,lookout,gnn-dqn-v1
	@printf '\nNext, score an agent on two tasks of the suite, or follow docs/tutorial.md:\n'
	@echo '  $(BIN)/evacgym score natural --suite 2 --tasks alone,late'

test: $(VENV)/.dev
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

pytest: $(VENV)/.dev
	$(PYTEST) -m 'not slow'

test-slow: build/d3rlpy/d3rlpy
	PYTHONPATH=build/d3rlpy $(PYTEST) -m slow

# It is kept apart, since it asks for a Gymnasium that is older than ours.
build/d3rlpy/d3rlpy: | $(VENV)/.dev
	$(INSTALL) --no-deps --target build/d3rlpy d3rlpy colorama dataclasses-json gym gym-notices joblib marshmallow \
		narwhals scikit-learn structlog threadpoolctl typing-inspect

# The other tests have the gymnax that rejax needs, and these the newest.
test-gymnax: build/gymnax/gymnax
	PYTHONPATH=build/gymnax $(PYTEST) --dist load tests/envs/adapters/test_for_gymnax.py -k 'not rejax'

# It is kept apart, with the older Gymnasium that it needs.
build/gymnax/gymnax: | $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --no-deps --target build/gymnax gymnax==1.1.0 gymnasium==1.3.0

# The adapters again under the oldest Gymnasium that pyproject.toml allows, and a trial under the oldest of everything.
test-oldest: $(OLDEST)/gymnasium $(LOWEST)/.ready
	$(LOWEST)/bin/python -m pytest --quiet tests/cli/test_trial.py
	PYTHONPATH=$(OLDEST) $(BIN)/python -m pytest --quiet tests/envs/test_gymnasium.py tests/envs/test_adapters.py \
		-k '(Asters and (checker or native)) or spec or generator'

$(OLDEST)/gymnasium: | $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --no-deps --target $(OLDEST) gymnasium==$(GYMNASIUM)

$(LOWEST)/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml >$(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/pins.txt --editable . pytest hypothesis
	@touch $@

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# mypy cannot follow the mapping of agents/, envs/ and configs/ into the package, so it reads them as installed.
	@rm -rf build/typed && mkdir -p build/typed && cp -pR evacgym train.py build/typed && cp -pR agents envs configs build/typed/evacgym
	$(BIN)/mypy build/typed/evacgym build/typed/train.py

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo 'The manual is in build/docs/index.html.'

bench: build/gymnax/gymnax
	PYTHONPATH=build/gymnax $(BIN)/python -m benchmarks $(NAMES)

gpu-check: $(GPU_VENV)/.ready
	JAX_PLATFORMS=cpu $(GPU_VENV)/bin/python -m benchmarks.gpu

# XLA's CUDA compiler needs no device, and none of CUDA's large libraries.
$(GPU_VENV)/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(GPU_VENV)
	$(GPU_VENV)/bin/python -m pip install --quiet --no-compile --constraint constraints.txt --editable . \
		jax-cuda13-plugin jax-cuda13-pjrt nvidia-cuda-nvcc nvidia-nvvm
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[docs]'
	@touch $@ $(VENV)/.run

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.run $(VENV)/.docs
