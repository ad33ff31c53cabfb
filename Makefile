PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
COMPILED_FROM := pyproject.toml setup.py $(shell find navstream -name '*.pyx' -o -name '*.pxd')

.PHONY: install demo test lint bench clean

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
	$(BIN)/python bench/decode.py

clean:
	rm -rf $(VENV) build dist *.egg-info demo-output
	find navstream -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(COMPILED_FROM) | $(BIN)/python
	$(PIP) install --editable .
	touch $@

# An extra's packages are installed by name, so that adding them does not compile the project again.
$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(VENV)/.installed
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(PIP) install --requirement $@.txt
	touch $@
