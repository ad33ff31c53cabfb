PYTHON ?= python3
FUZZ_S ?= 600
ARCHS ?= x86_64 aarch64
BENCHMARKS := decode rtcm footprint bits symbols lazy fill simulate ephemeris screen tec range_error process restart range_alarm console live
# Tests compare with these. What they declare they need, such as a notebook server, is not used.
PEERS := cssrlib bitstruct
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
COMPILED_FROM := pyproject.toml setup.py $(shell find navstream -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

# Bytecode is written on first use, which spares compiling thousands of modules that nothing imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint bench soak fuzz systemd-test install-test station-bundle clean

install: $(VENV)/.installed

demo: install
	$(BIN)/navstream demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 6 --dist worksteal $(ARGS)

# The type that mypy infers for the items of a mixed tuple can depend on the hash seed.
lint: export PYTHONHASHSEED := 1
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev $(VENV)/.bench
	set -e; for part in $(or $(PARTS),$(BENCHMARKS)); do $(BIN)/python -m bench.$$part; done

soak: $(VENV)/.dev
	$(BIN)/pytest -n 3 -m soak
	$(BIN)/python -m bench.link_cuts
	$(BIN)/python -m bench.kills
	$(BIN)/python -m tests.simulation.day 0 2000
	$(BIN)/python -m tests.simulation.standby 1 500

fuzz: $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzz.run $(FUZZ_S) $(TARGETS)

systemd-test: $(VENV)/.dev
	$(BIN)/python -m bench.systemd_vm

install-test: $(VENV)/.dev $(VENV)/.bundle
	$(BIN)/python -m bench.installs $(PARTS)

station-bundle: $(VENV)/.bundle
	$(BIN)/python deploy/station/build.py dist $(ARCHS)

clean:
	rm -rf $(VENV) build dist *.egg-info demo-output
	find navstream -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(COMPILED_FROM) | $(BIN)/python
	$(PIP) install --no-compile --editable .
	touch $@

# An extra's packages are installed by name, so that adding them does not compile the project again.
$(VENV)/.dev $(VENV)/.bench $(VENV)/.fuzz $(VENV)/.bundle: $(VENV)/.%: pyproject.toml | $(VENV)/.installed
	@$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(PIP) install --no-compile --requirement $@.txt
	$(if $(filter dev,$*),$(PIP) install --no-compile --no-deps $(PEERS))
	touch $@
