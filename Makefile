# Each target sets up what it needs under .venvs/. Choose an interpreter with PYTHON=python3.13.
PYTHON ?= python3
TAG := $(shell $(PYTHON) -c 'import sys; print("%d.%d%s" % (*sys.version_info[:2], sys.abiflags))')
VENV := $(CURDIR)/.venvs/$(TAG)
WHEEL := $(CURDIR)/.venvs/wheel-$(TAG)
BENCH := $(CURDIR)/.venvs/bench-$(TAG)
# By file, so that the packaging tests take turns in the target folder.
PYTEST_OPTIONS := -q --numprocesses auto --maxprocesses 4 --dist loadfile
PYTEST := $(VENV)/bin/python -m pytest $(PYTEST_OPTIONS)
# Spelled out, so that the packaging tests' builds share it.
export CARGO_TARGET_DIR := $(CURDIR)/target
export PYO3_PYTHON := $(VENV)/bin/python

.PHONY: demo test test-python test-wheel test-oldest test-all lint bench conformance stress docs build wheel install-wheel clean

demo: build
	$(VENV)/bin/python examples/orders.py

test: build $(VENV)/.ecosystem
	cargo test --quiet --workspace
	$(PYTEST) $(ARGS)
	ATTRIUM_NO_FAST_PATHS=1 $(PYTEST) --ignore=tests/test_packaging.py --ignore=tests/ecosystem $(ARGS)

# Without the Rust tests, which need no interpreter, and the packaging tests, which build three wheels.
test-python: build $(VENV)/.ecosystem
	$(PYTEST) --ignore=tests/test_packaging.py $(ARGS)

# The same tests on an optimised wheel, which has no debug assertions and is what users get.
test-wheel: install-wheel
	$(WHEEL)/bin/python -m pytest $(PYTEST_OPTIONS) --ignore=tests/test_packaging.py $(ARGS)

# The stores' tests on the oldest SQLAlchemy that the package allows.
test-oldest: build $(VENV)/.ecosystem
	$(VENV)/bin/pip install --quiet --upgrade --no-deps --target $(VENV)/oldest 'SQLAlchemy==2.0.0'
	PYTHONPATH=$(VENV)/oldest $(PYTEST) tests/storing tests/formats $(ARGS)

# OTHERS=1 leaves out the version of $(PYTHON), for use after `make test`.
test-all:
	@set -e; pythons=$$($(PYTHON) scripts/find_pythons.py $(if $(OTHERS),--others)); \
	for python in $$pythons; do $(MAKE) --no-print-directory test-python PYTHON=$$python; done

lint: $(VENV)/.lint
	cargo fmt --check
	cargo clippy --quiet --workspace --all-targets -- -D warnings
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

bench: wheel $(BENCH)/.bench
	$(BENCH)/bin/pip install --quiet --no-deps --force-reinstall $(WHEEL)/dist/*.whl
	$(BENCH)/bin/python benches/run.py $(ARGS)

conformance: build $(VENV)/.test
	$(VENV)/bin/python scripts/conformance_wrapt.py
	$(VENV)/bin/python scripts/conformance_projects.py $(ARGS)

DEBUG_PYTHON ?= python3.11-dbg
stress: build $(VENV)/.test
	$(MAKE) --no-print-directory test-python PYTHON=$(DEBUG_PYTHON)
	ATTRIUM_CASES=100000 $(VENV)/bin/python -m pytest -q --timeout=3000 -k 'random_hierarchies or generated_programs or fuzzing'
	$(VENV)/bin/python scripts/valgrind.py

docs: build $(VENV)/.test
	{ printf '# Rules\n\nWhat [`attrium check`](check.md) reports, each with an example of the mistake.\n\n'; \
		$(VENV)/bin/python -m attrium rule --all; } > docs/rules.md
	$(VENV)/bin/python scripts/reference.py > docs/reference.md

# Not quiet, since the first build takes minutes.
build: $(VENV)/.build
	VIRTUAL_ENV=$(VENV) $(VENV)/bin/maturin develop

# In folders of its own, so that it can run beside the other targets.
wheel: $(WHEEL)/.build
	rm -rf $(WHEEL)/dist
	CARGO_TARGET_DIR=$(CARGO_TARGET_DIR)/wheel PYO3_PYTHON=$(WHEEL)/bin/python \
		$(WHEEL)/bin/maturin build --quiet --release --interpreter $(WHEEL)/bin/python --out $(WHEEL)/dist

install-wheel: wheel $(WHEEL)/.ecosystem
	$(WHEEL)/bin/pip install --quiet --no-deps --force-reinstall $(WHEEL)/dist/*.whl

clean:
	rm -rf .venvs target python/attrium/*.so

$(VENV)/pyvenv.cfg $(WHEEL)/pyvenv.cfg $(BENCH)/pyvenv.cfg:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet 'pip>=25.1'

# The stamp's name is a dependency group in pyproject.toml.
install-group = @echo "Installing the $(subst .,,$(@F)) group" && $(@D)/bin/pip install --quiet --group $(subst .,,$(@F)) && touch $@

$(VENV)/.build $(VENV)/.test $(VENV)/.ecosystem $(VENV)/.lint: pyproject.toml | $(VENV)/pyvenv.cfg
	$(install-group)

$(WHEEL)/.build $(WHEEL)/.ecosystem: pyproject.toml | $(WHEEL)/pyvenv.cfg
	$(install-group)

$(BENCH)/.bench: pyproject.toml | $(BENCH)/pyvenv.cfg
	$(install-group)
