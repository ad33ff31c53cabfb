PYTHON ?= python3
FUZZ_S ?= 600
PARTS ?= decode footprint bits simulate ephemeris tec process restart live
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
COMPILED_FROM := pyproject.toml setup.py $(shell find navstream -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

# Bytecode is written on first use, which spares compiling thousands of modules that nothing imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint bench soak fuzz systemd-test install-test clean

install: $(VENV)/.installed

demo: install
	$(BIN)/navstream demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 4 --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev $(VENV)/.bench
	set -e; for part in $(PARTS); do $(BIN)/python -m bench.$$part; done

soak: $(VENV)/.dev
	$(BIN)/pytest -n 3 -m soak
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
	$(PIP) install --no-compile --editable .
	touch $@

# An extra's packages are installed by name, so that adding them does not compile the project again.
$(VENV)/.dev $(VENV)/.bench $(VENV)/.fuzz: $(VENV)/.%: pyproject.toml | $(VENV)/.installed
	@$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(PIP) install --no-compile --requirement $@.txt
	touch $@
