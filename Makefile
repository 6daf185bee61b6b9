# Every target sets up the environment that it needs, in .venv.
PYTHON ?= python3
OLDEST ?= python3.10
NEWEST ?= python3.13
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
# Pip would compile on one core, with every package's own tests and without this package. Some
# packages hold files that do not compile, which pip ignores too.
COMPILE := -$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib qiskit_robust_qec

.PHONY: demo test test-slow test-oldest test-newest lint docs bench paper

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[ibm]"
	$(COMPILE)
	touch $@

.venv/test: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[all,test]"
	$(COMPILE)
	touch $@ .venv/demo

.venv/dev: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[all,test,lint,docs]"
	$(COMPILE)
	touch $@ .venv/demo .venv/test

demo: .venv/demo
	$(BIN)/robust-qec compare examples/fourier.qasm --backend fake_boston --max-helpers 4 \
		--out build/demo/compare
	$(BIN)/robust-qec protect --backend fake_boston --idle 20us --min-acceptance 80% \
		--out build/demo/protect --force
	$(BIN)/robust-qec design --backend fake_manila --qubits 0-4 --idle 2us \
		--out build/demo/design --force

test: .venv/test
	$(BIN)/pytest -n 2

test-slow: .venv/test
	$(BIN)/pytest -n 2 -m slow

test-oldest:
	$(OLDEST) -m venv build/oldest
	build/oldest/bin/pip install --quiet --editable ".[all,test]" --constraint .ci/oldest.txt
	build/oldest/bin/pytest -n 2

test-newest:
	$(NEWEST) -m venv build/newest
	build/newest/bin/pip install --quiet --upgrade --editable ".[all,test]"
	build/newest/bin/pytest -n 2

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build -E -W --keep-going -q docs build/html

bench: .venv/dev
	$(BIN)/python -m benchmarks.speed

.PHONY: bench-large
bench-large: .venv/dev
	$(BIN)/python -m benchmarks.large_codes

paper: .venv/dev
	$(BIN)/python -m benchmarks.paper
