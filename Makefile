PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt
PLATFORMS := x86_64-pc-windows-msvc aarch64-apple-darwin x86_64-apple-darwin aarch64-manylinux_2_31

# Each process that a test starts would otherwise compile NumPy, SciPy and Numba from source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo gui test rigs kernels test-gnuradio test-home-assistant lint portability benchmark site reference docs constraints

demo: .venv/.product
	$(BIN)/flowblocks run demo

gui: .venv/.product
	scripts/system-packages.sh instrument
	$(BIN)/flowblocks gui

test: .venv/.tools
	$(MAKE) --jobs 3 portability lint site rigs kernels
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -q

rigs:
	scripts/system-packages.sh instrument rigs

# Compiled once here, rather than by every process of the tests.
kernels: .venv/.tools
	$(BIN)/python -c "import flowblocks, numpy; flowblocks.estimate(numpy.zeros(4800), 48000)"

test-gnuradio: .venv/.tools
	scripts/system-packages.sh gnuradio
	$(BIN)/pytest -q tests/gnuradio/interoperation.py

test-home-assistant: .venv/.tools .venv/.home-assistant
	scripts/system-packages.sh broker
	$(BIN)/pytest -q tests/home_assistant/interoperation.py

.venv/.home-assistant: scripts/home-assistant.sh | $(BIN)/uv
	scripts/home-assistant.sh .venv/home-assistant
	@touch $@

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict flowblocks gui hardware

# What can be checked of other systems from here: that the product and its extras install from
# wheels alone, and that the code uses nothing which those systems lack.
portability: .venv/.tools
	for platform in $(PLATFORMS); do for python in 3.11 3.13; do \
		$(BIN)/uv pip compile --quiet --only-binary :all: --python-platform $$platform \
			--python-version $$python --constraint constraints.txt --extra all pyproject.toml \
			>/dev/null || exit; \
	done; done
	for platform in win32 darwin; do \
		$(BIN)/mypy --strict --platform $$platform --cache-dir .mypy_cache/$$platform \
			flowblocks gui hardware || exit; \
	done

benchmark: .venv/.tools
	scripts/system-packages.sh instrument rigs
	$(BIN)/python -m benchmarks

site: .venv/.tools
	$(BIN)/mkdocs build

reference: .venv/.tools
	$(BIN)/python docs/make_reference.py

# The last two need the real recordings in ../shared.
docs: reference
	$(BIN)/python docs/make_diagrams.py
	$(BIN)/python docs/make_screenshot.py
	$(BIN)/python -m benchmarks.latency_accuracy --chart docs/latency.png
	$(BIN)/python docs/make_plots.py
	$(BIN)/python docs/make_record_view.py
	$(BIN)/python docs/make_real_fault.py
	$(BIN)/python -m docs.make_bode

constraints: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --all-extras --no-annotate --no-header \
		--python-version 3.11 pyproject.toml -o constraints.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"flowblocks needs Python 3.11 or later: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable .
	@touch $@

.venv/.tools: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.product
