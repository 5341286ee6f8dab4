# Every target builds relkit into a virtual environment of its own, .venv by default.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := PATH="$(BIN):$$PATH" "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
BUILD := --no-build-isolation --config-settings=build-dir="$(abspath $(VENV))/build" $(BUILD_OPTIONS)
SOURCES := pyproject.toml meson.build meson.options \
	$(shell find relkit -type f -not -path '*/__pycache__/*')

.PHONY: demo test lint bench clean

demo: $(VENV)/with-relkit
	"$(BIN)/python" examples/demo.py

test: $(VENV)/with-test
	"$(BIN)/pytest" $(ARGS)

lint: $(VENV)/with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" relkit/_kernels/*.pyx relkit/_kernels/*.pxd
	"$(BIN)/mypy"

bench: $(VENV)/with-bench
	"$(BIN)/python" bench/run.py $(ARGS)

clean:
	rm -rf .venv build dist

$(VENV)/with-tools:
	$(PYTHON) -m venv "$(VENV)"
	$(PIP) --upgrade pip meson-python meson ninja Cython
	touch $@

$(VENV)/with-relkit: $(VENV)/with-tools $(SOURCES)
	@echo "Compiling relkit; the first time takes a minute or two."
	$(PIP) $(BUILD) .
	touch $@

$(VENV)/with-test $(VENV)/with-lint $(VENV)/with-bench: $(VENV)/with-%: $(VENV)/with-relkit
	$(PIP) $(BUILD) ".[$*]"
	touch $@
