# Every target sets up what it needs in $(VENV), so each works on a fresh clone.
VENV ?= .venv
PYTHON ?= python3

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
CYTHON := $(wildcard pdmp/*.pyx pdmp/*.pxd pdmp/*/*.pyx pdmp/*/*.pxd)
KERNELS := $(wildcard pdmp/vm/kernels/*.c pdmp/vm/kernels/*.h)
# The stamp can outlive the extensions, which `git clean` removes.
MISSING := $(if $(and $(wildcard pdmp/_core.*.so),$(wildcard pdmp/vm/_vm.*.so)),,always)

# Installs one list of requirements from pyproject.toml. `pip install -e .[extra]` would compile pdmp again.
install_list = $(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))$(1), sep='\n')" \
	> $@.txt && $(INSTALL) --requirement $@.txt

# `make verify` works on a copy of the tree, so the extensions built in place stay as they are.
CHECKED := build/verify
# Python is not built with the sanitizer, so its runtime is preloaded. It needs libstdc++ beside it to follow SciPy's
# C++ exceptions. Python never frees all it holds, so leaks are not reported.
SANITIZED = PDMP_DEBUG=1 PYTHONPATH="$(abspath $(CHECKED))" ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)"

.PHONY: build demo test verify verify-memory verify-long bench docs lint always

build: $(VENV)/.built

demo: build
	$(BIN)/pdmp study thresholds $(ARGS)

test: build $(VENV)/.extra-test
	$(BIN)/python -m pytest -n 2 $(ARGS)

verify: verify-memory verify-long

# With --capture=sys the sanitizer's report reaches the terminal although it ends the process.
verify-memory: build $(VENV)/.extra-test
	@echo "Compiling pdmp with bounds checks and AddressSanitizer in $(CHECKED)"
	@rm -rf $(CHECKED) && mkdir -p $(CHECKED)
	@cp -R pdmp tests docs examples benchmarks README.md CONTRIBUTING.md .importlinter LICENSE pyproject.toml setup.py $(CHECKED)
	@find $(CHECKED) \( -name '*.so' -o -name '*.pyc' \) -delete
	cd $(CHECKED) && CC="$(CC)" PDMP_DEBUG=1 PDMP_SANITIZE=address "$(abspath $(BIN))/python" setup.py --quiet build_ext --inplace
	cd $(CHECKED) && $(SANITIZED) "$(abspath $(BIN))/python" -m pytest -n 2 --capture=sys $(ARGS)

verify-long: build $(VENV)/.extra-test
	$(BIN)/python -m pytest -n 2 -m long $(ARGS)

bench: build $(VENV)/.extra-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

docs: build $(VENV)/.extra-docs
	$(BIN)/mkdocs build --strict $(ARGS)

# cython-lint looks for its helpers on PATH.
lint: build $(VENV)/.extra-lint
	$(BIN)/ruff check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('pdmp needs Python 3.11 or later: set PYTHON=')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.build-tools: pyproject.toml | $(BIN)/pip
	@echo "Installing the build tools in $(VENV)"
	@$(call install_list,['build-system']['requires'])
	@touch $@

# The stamp keeps the time at which the build began, so a file saved meanwhile is still stale.
$(VENV)/.built: $(VENV)/.build-tools setup.py $(CYTHON) $(KERNELS) $(MISSING)
	@echo "Compiling pdmp and installing it in $(VENV)"
	@rm -rf $@ build/cython build/checked
	@touch $@.began
	@$(INSTALL) --no-build-isolation --editable .
	@mv $@.began $@

$(VENV)/.extra-%: pyproject.toml | build
	@echo "Installing the $* tools in $(VENV)"
	@$(call install_list,['project']['optional-dependencies']['$*'])
	@touch $@
