PYTHON ?= python3
FUZZ_S ?= 600
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
COMPILED_FROM := pyproject.toml setup.py $(shell find navstream -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: install demo test lint bench soak fuzz systemd-test install-test clean

install: $(VENV)/.installed

demo: install
	$(BIN)/navstream demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 3 $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m bench.decode
	$(BIN)/python -m bench.footprint
	$(BIN)/python -m bench.bits
	$(BIN)/python -m bench.simulate
	$(BIN)/python -m bench.ephemeris
	$(BIN)/python -m bench.tec

soak: $(VENV)/.dev
	$(BIN)/python -m bench.link_cuts
	$(BIN)/python -m bench.kills
	$(BIN)/python -m tests.simulation.day 0 2000

fuzz: $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzz.run $(FUZZ_S)

systemd-test: $(VENV)/.dev
	$(BIN)/python -m bench.systemd_vm

install-test: install
	$(BIN)/python -m bench.installs

clean:
	rm -rf $(VENV) build dist *.egg-info demo-output
	find navstream -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(COMPILED_FROM) | $(BIN)/python
	$(PIP) install --editable .
	touch $@

# An extra's packages are installed by name, so that adding them does not compile the project again.
$(VENV)/.dev $(VENV)/.bench $(VENV)/.fuzz: $(VENV)/.%: pyproject.toml | $(VENV)/.installed
	@$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(PIP) install --requirement $@.txt
	touch $@
