# Every target sets up the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[ibm]"
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[all,test,lint,docs]"
	touch $@ .venv/demo

demo: .venv/demo
	$(BIN)/robust-qec design --backend fake_manila --qubits 0-4 --idle 2us --out build/demo --force

test: .venv/dev
	$(BIN)/pytest -n 2

test-slow: .venv/dev
	$(BIN)/pytest -m slow

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
