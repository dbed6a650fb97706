PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
HUB ?= hub
LOWEST := .venv-lowest
TESTS ?=
# Tests often wait for processes, so four run side by side even on two cores.
PYTEST := pytest -n 4 --dist loadfile --no-loadscope-reorder
SHORT_TORTURE := tests/torture/test_short.py
MATRIX := tests/families/test_matrix.py

.PHONY: install gnupg postgresql test-tools demo run test families races short-torture interop stalls lowest lint certify torture simulate soak bench market-day fuzz wheel-check clean

install: $(VENV)/.installed gnupg

$(VENV)/.installed: setup.cfg
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ebthub needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

gnupg:
	@scripts/need gpg gnupg
	@scripts/need gpg-agent gnupg

postgresql:
	@scripts/postgres-programs >/dev/null || scripts/need pg_ctl postgresql

demo: install
	$(BIN)/ebthub demo

run: install
	@test -f $(HUB)/ebthub.toml || $(BIN)/ebthub init $(HUB) --id HUB-LOCAL --name 'Local hub' --set console.port=8080
	$(BIN)/twistd -n --pidfile= ebthub --home $(HUB)

test-tools: gnupg postgresql
	@scripts/need curl curl
	@scripts/need sftp openssh-client

test: install test-tools
	$(BIN)/$(PYTEST) --ignore $(SHORT_TORTURE) --ignore $(MATRIX) $(TESTS)

families: install
	$(BIN)/pytest -n 3 $(MATRIX)

races: install postgresql
	$(BIN)/pytest -n 3 --dist worksteal $(or $(TESTS),tests/races)

short-torture: install test-tools
	$(BIN)/pytest $(SHORT_TORTURE)

interop: install postgresql
	@scripts/need-listed tests/interop/*/packages.txt
	@scripts/unpacked tests/interop/debian chrony postfix
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[interop]'
	cd tests/interop && npm install --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel=error
	$(BIN)/$(PYTEST) tests/interop

# These mostly wait, so more run side by side than there are cores.
stalls: install postgresql
	@scripts/need-listed tests/stalls/packages.txt
	$(BIN)/pytest -n 7 --dist worksteal $(or $(TESTS),tests/stalls)

$(LOWEST)/.installed: setup.cfg scripts/lowest-pins
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python scripts/lowest-pins >$(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/pins.txt --editable '.[dev]'
	@touch $@

lowest: $(LOWEST)/.installed test-tools
	$(LOWEST)/bin/$(PYTEST) $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

certify: install
	@mkdir -p reports
	$(BIN)/ebthub certify --self --html reports/certification.html --json reports/certification.json
	$(BIN)/ebthub certify --self --market naesb --html reports/certification-naesb.html

torture: install postgresql
	$(BIN)/python -m tests.torture --kills 1000

simulate: install
	$(BIN)/python -m tests.simulation --steps 100000

soak: install
	$(BIN)/python -u -m tests.soak

bench: install postgresql
	$(BIN)/python -m benchmarks

market-day: install
	$(BIN)/python -m benchmarks.market_day

fuzz: install
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	$(BIN)/python -m fuzz

wheel-check: install
	scripts/wheel-check
	scripts/windows-wheels

clean:
	rm -rf $(VENV) $(LOWEST) tests/interop/node_modules tests/interop/debian build dist *.egg-info
