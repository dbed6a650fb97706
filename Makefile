PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
HUB ?= hub

.PHONY: install gnupg demo run test lint certify torture bench fuzz wheel-check clean

install: $(VENV)/.installed gnupg

$(VENV)/.installed: setup.cfg
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ebthub needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

gnupg:
	@scripts/need gpg gnupg
	@scripts/need gpg-agent gnupg

demo: install
	$(BIN)/ebthub demo

run: install
	@test -f $(HUB)/ebthub.toml || $(BIN)/ebthub init $(HUB) --id HUB-LOCAL --name 'Local hub' --set console.port=8080
	$(BIN)/twistd -n --pidfile= ebthub --home $(HUB)

test: install
	@scripts/need curl curl
	@scripts/need sftp openssh-client
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

certify: install
	@mkdir -p reports
	$(BIN)/ebthub certify --self --html reports/certification.html --json reports/certification.json
	$(BIN)/ebthub certify --self --market naesb --html reports/certification-naesb.html

torture: install
	$(BIN)/python -m tests.torture --kills 200

bench: install
	$(BIN)/python -m benchmarks

fuzz: install
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	$(BIN)/python -m fuzz

wheel-check: install
	scripts/wheel-check

clean:
	rm -rf $(VENV) build dist *.egg-info
