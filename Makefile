PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint requirements.txt

.PHONY: run demo install install-bidder test kernels browser clients prebid lint format bench soak bench-ledger bench-learning bench-pacing bench-exposure bench-orders fuzz faults docs pins

run: $(VENV)/.installed
	$(BIN)/bidder serve $(ARGS)

install: $(VENV)/.installed-dev

install-bidder: $(VENV)/.installed

# The compiler takes one core, while the tools are installed and lint on the other. The tests
# often wait for servers.
test: $(VENV)/.installed
	$(MAKE) --no-print-directory --jobs 2 lint kernels
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

kernels: $(VENV)/.installed
	$(BIN)/python -m compileall -q app bidder_core
	$(BIN)/bidder warm

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

demo: $(VENV)/.installed
	$(BIN)/bidder demo $(ARGS)

# It needs Chromium, and npm for axe-core.
browser: $(VENV)/.installed-dev tests/clients/node_modules/.installed
	$(BIN)/pytest tests/browser $(ARGS)

# It needs Node.js 18 or later, and npm.
clients: $(VENV)/.installed-dev tests/clients/node_modules/.installed
	$(BIN)/pytest tests/clients $(ARGS)

# It needs Chromium, Node.js 20 or later, and npm.
prebid: $(VENV)/.installed-dev tests/prebid/node_modules/.installed
	$(BIN)/pytest tests/prebid $(ARGS)

# The benchmarks need wrk, Linux and two idle cores.
bench: $(VENV)/.installed-dev
	$(BIN)/python -m loadtest.bench $(ARGS)

soak: $(VENV)/.installed-dev
	$(BIN)/python -m loadtest.soak $(ARGS)

bench-ledger: $(VENV)/.installed-dev
	$(BIN)/python -m loadtest.ledger_bench $(ARGS)

bench-learning: $(VENV)/.installed-dev
	$(BIN)/python -m loadtest.learning_bench $(ARGS)

bench-exposure: $(VENV)/.installed-dev
	$(BIN)/python -m loadtest.exposure_bench $(ARGS)

bench-orders: $(VENV)/.installed-dev
	$(BIN)/python -m loadtest.order_bench $(ARGS)

bench-pacing: $(VENV)/.installed-dev
	$(BIN)/python -m loadtest.pacing_bench $(ARGS)

# The long forms of tests that `make test` runs briefly. Fuzzing checks the kernels' bounds too.
fuzz: $(VENV)/.installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(VENV)/bounds-checked $(BIN)/pytest --long -s tests/fuzz $(ARGS)

faults: $(VENV)/.installed-dev
	$(BIN)/pytest --long -s tests/faults $(ARGS)

# Rewrites the parts of the manual that are generated from the code.
docs: $(VENV)/.installed-dev
	$(BIN)/python -m tests.support.doc_tables

# Pins the newest versions that pyproject.toml allows.
pins:
	$(PYTHON) -m venv --clear $(VENV)/pins
	$(VENV)/pins/bin/pip install --quiet '.[dev]'
	{ echo '# Constraints for every install. `make pins` writes this file.'; \
	  $(VENV)/pins/bin/pip freeze --exclude rtb-bidder; } > requirements.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml requirements.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

# The pins are those of `.[dev]`. Naming that would reinstall the bidder under a running compiler.
$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) --requirement requirements.txt
	@touch $@

tests/%/node_modules/.installed: tests/%/package.json tests/%/package-lock.json
	cd tests/$* && npm ci
	@touch $@
