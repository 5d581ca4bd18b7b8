PYTHON ?= python3
BIN := .venv/bin
# JupyterLab refuses to start as root, as in a container, unless it is told to.
AS_ROOT := $(if $(filter 0,$(shell id -u)),--allow-root)
# An editable install copies the extension, so it is repeated when that changes.
INSTALLED := pyproject.toml hatch_build.py js/labextension/package.json

.PHONY: lab test lint site bench

lab: .venv/.lab ## Open JupyterLab on the first notebook
	$(BIN)/jupyter lab $(AS_ROOT) --notebook-dir=notebooks notebooks/01-logistic-regression.ipynb $(LAB_FLAGS)

test: .venv/.dev ## Run the tests
	$(BIN)/pytest

lint: .venv/.dev ## Check style, types and the order of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: .venv/.dev ## Run the course and the manual, and write them to site/
	@# Where Python is told to keep no bytecode, every page's kernel would compile nbglm again.
	$(BIN)/python -m compileall -q nbglm
	$(BIN)/python -m website

bench: .venv-bench/.ready ## Time each workload beside its peers; needs R (see docs/performance.md)
	.venv-bench/bin/python -m benchmarks $(BENCH_FLAGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.lab .venv/.dev: .venv/.%: $(INSTALLED) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

.venv-bench/.ready: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable . -r benchmarks/requirements.txt
	touch $@
