PYTHON ?= python3
TESTS ?= notebooks tests src
BIN := .venv/bin
READY := .venv/.installed

.PHONY: install html lab book test lint bench refresh lock clean

install: $(READY)  ## set up .venv from the lock file

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON.")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check -r requirements.lock -e .
	touch $@

html: $(READY)  ## render the stored outputs, without running anything
	$(BIN)/python scripts/notebooks.py render
	@echo "Open _build/html/index.html"

# It serves the whole project, so that a notebook's links to the prose pages open.
# Jupyter would otherwise prefer a "python3" kernel that the user installed elsewhere.
lab: $(READY)  ## open the notebooks in JupyterLab
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/python -m jupyterlab \
		--LabApp.app_settings_dir=book/_lab --LabApp.default_url=/lab/tree/notebooks $(LAB_FLAGS)

book: $(READY)  ## run every notebook, then render the book
	$(BIN)/python scripts/notebooks.py book
	@echo "Open _build/html/index.html"

# Each of pytest's two processes gets one core, so that no study starts workers of its own.
test: $(READY)  ## run the tests and check every notebook's stored output, or only TESTS="notebooks"
	LOKY_MAX_CPU_COUNT=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadgroup \
		--nbval --nbval-current-env $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)  ## rerun the long experiments, or only PARTS="audits fits"
	$(BIN)/python -m benchmarks.run $(PARTS)

refresh: $(READY)  ## store new outputs, for all notebooks or for NOTEBOOKS="a b"
	$(BIN)/python scripts/notebooks.py refresh $(NOTEBOOKS)

# The fewest versions, so that every Python computes the stored numbers with the same libraries.
lock:  ## pin what pyproject.toml needs, on every platform; UPGRADE=1 also moves the existing pins
	$(PYTHON) -m venv --clear _build/lock
	_build/lock/bin/python -m pip install --quiet --disable-pip-version-check uv
	_build/lock/bin/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11.0 \
		--fork-strategy fewest --no-header --no-annotate --quiet $(if $(UPGRADE),--upgrade) \
		--output-file requirements.lock

clean:
	rm -rf _build notebooks/output
