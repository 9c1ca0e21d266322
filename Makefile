# Needs only make and Python 3.11 or later. docs/reproduce.md has the same steps without make.

RECENT := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c '$(RECENT)' 2>/dev/null && echo $$python && break; done)
VENV ?= .venv
RUN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)/python -m
READY := $(VENV)/.ready

.PHONY: help reproduce test lint unit notebooks docs lab benchmark

help:
	@echo "make reproduce   run every notebook; write figures/ and reports/ (options: ARGS='...')"
	@echo "make test        the four checks below"
	@echo "  make lint        ruff and mypy"
	@echo "  make unit        pytest"
	@echo "  make notebooks   strict nbval, and the committed results against the code"
	@echo "  make docs        build the site in docs/_build/html; a warning is an error"
	@echo "make lab         open the notebooks in JupyterLab"
	@echo "make benchmark   run the benchmarks"

reproduce: $(READY)
	$(RUN) simlib reproduce $(ARGS)

# The notebooks take longest, so the other checks run one after another beside them.
# No core then stands idle while a check starts, ends or waits for a process.
test: $(READY)
	$(MAKE) -j2 notebooks lint docs unit

lint: $(READY)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

unit: $(READY)
	$(RUN) pytest -q -n auto --maxprocesses 8 --dist worksteal $(ARGS)

notebooks: $(READY)
	$(RUN) tests.check_notebooks $(ARGS)

docs: $(READY)
	rm -rf docs/_build docs/site/api
	$(RUN) sphinx -q -W --keep-going -c docs/site -d docs/_build/doctrees . docs/_build/html
	$(RUN) tests.check_site docs/_build/html
	@echo "Open docs/_build/html/index.html"

lab: $(READY)
	$(RUN) jupyterlab --LabApp.default_url=/lab/tree/notebooks $(ARGS)

benchmark: $(READY)
	$(RUN) benchmarks $(ARGS)

$(READY): requirements.txt pyproject.toml
	@$(or $(PYTHON),false) -c '$(RECENT)' || \
		{ echo "simlib needs Python 3.11 or later; name one with PYTHON=/path/to/python" >&2; exit 1; }
	$(RUN) pip --version >/dev/null 2>&1 || $(PYTHON) -m venv $(VENV)
	@echo "Installing the pinned packages into $(VENV); this takes a few minutes, once."
	$(RUN) pip install --quiet --disable-pip-version-check --no-deps -r requirements.txt
	$(RUN) pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	@touch $@
