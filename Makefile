# Every target builds relkit into a virtual environment of its own, .venv by default.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := PATH="$(BIN):$$PATH" "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
BUILD := --no-build-isolation --config-settings=build-dir="$(abspath $(VENV))/build" $(BUILD_OPTIONS)
SOURCES := pyproject.toml meson.build meson.options \
	$(shell find relkit -type f -not -path '*/__pycache__/*')
LOWEST = $(shell $(PYTHON) -c "import tomllib; own = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	extras = own['optional-dependencies']; \
	print(*(each.replace('>=', '==') for each in own['dependencies'] + extras['dask'] + extras['plot']))")

.PHONY: demo test lint bench sanitize test-serial test-lowest test-clang clean

demo: $(VENV)/with-relkit
	"$(BIN)/python" examples/demo.py

test: $(VENV)/with-test
	OMP_WAIT_POLICY=passive "$(BIN)/pytest" -n 2 $(ARGS)

lint: $(VENV)/with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PATH="$(BIN):$$PATH" cython-lint relkit/_kernels/*.pyx relkit/_kernels/*.pxd
	"$(BIN)/mypy"

# Pystra 2 asks for Python 3.12, but runs on 3.11.
bench: $(VENV)/with-bench
	$(PIP) --no-deps --ignore-requires-python "pystra>=2,<3"
	"$(BIN)/python" bench/run.py $(ARGS)

# The tests on a bounds-checked build under AddressSanitizer and UBSan. Needs GCC.
# Leak checks are off because the interpreter leaks by design.
sanitize:
	$(MAKE) .venv-sanitize/with-test VENV=.venv-sanitize BUILD_OPTIONS="-Csetup-args=-Dboundscheck=true \
		-Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
		-Csetup-args=-Doptimization=1"
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
		.venv-sanitize/bin/pytest --capture=sys $(ARGS)

test-serial:
	$(MAKE) test VENV=.venv-serial BUILD_OPTIONS=-Csetup-args=-Dopenmp=disabled

# With the lowest version that pyproject.toml allows of each dependency.
test-lowest:
	$(MAKE) test VENV=.venv-lowest PINS="$(LOWEST)"

# Needs clang and its OpenMP (Debian: clang, libomp-dev).
test-clang:
	CC=clang $(MAKE) test VENV=.venv-clang

clean:
	rm -rf .venv .venv-sanitize .venv-serial .venv-lowest .venv-clang build dist

$(VENV)/with-tools:
	$(PYTHON) -m venv "$(VENV)"
	$(PIP) --upgrade pip meson-python meson ninja Cython
	touch $@

$(VENV)/with-relkit: $(VENV)/with-tools $(SOURCES)
	@echo "Compiling relkit; the first time takes a few minutes."
	$(PIP) $(BUILD) . $(PINS)
	touch $@

$(VENV)/with-test $(VENV)/with-lint $(VENV)/with-bench: $(VENV)/with-%: $(VENV)/with-relkit
	$(PIP) $(BUILD) ".[$*]" $(PINS)
	touch $@
