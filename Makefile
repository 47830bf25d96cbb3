# Any Python from 3.11 on will do. Choose one with: make test PYTHON=python3.12
PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
VENV ?= .venv
PORT ?= 8420
BIN = $(VENV)/bin
# One more process than a small machine has cores, as many tests wait for a service.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist worksteal --quiet
# The tests start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test test-postgresql test-deploy lint wheel benchmarks

demo: $(VENV)/.installed
	$(BIN)/co2watch run --demo --home demo-home --port $(PORT)

quick: $(VENV)/.installed-dev
	$(PYTEST) --numprocesses 2 -m "not slow"

test: $(VENV)/.installed-dev
	$(PYTEST)

test-postgresql: $(VENV)/.installed-dev
	$(PYTEST) --postgresql -m "not one_database" tests/store tests/pipeline

# Builds and runs the image, and applies the manifests to an API server. It needs root.
test-deploy: $(VENV)/.installed-dev
	$(BIN)/pytest --quiet -m deploy tests/deploy/test_admission.py tests/deploy/test_built_image.py

# Builds the wheel from a clean copy, installs it outside the checkout and runs the demo from there.
wheel: | $(BIN)/pip
	rm -rf dist && mkdir -p dist/source
	cp -R pyproject.toml README.md LICENSE co2watch services workers dist/source
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist dist/source && rm -r dist/source
	$(BIN)/python .ci/check_install.py dist/*.whl

benchmarks: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict co2watch services workers
	PYTHONPATH=. $(BIN)/lint-imports

# Debian's Python lacks ensurepip unless root has installed it; the system's pip can stand in.
$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "co2watch needs Python 3.11 or newer on the PATH" >&2; exit 2; }
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) \
		&& $(PYTHON) -m pip --python $(BIN)/python install --quiet pip; }

$(VENV)/.installed: pyproject.toml requirements.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --requirement requirements.txt --editable .
	touch $@

$(VENV)/.installed-dev: requirements-dev.txt $(VENV)/.installed
	$(BIN)/pip install --quiet --no-compile --requirement requirements-dev.txt
	touch $@
