# Each target sets up what it needs in .venv.
PYTHON ?= python3
CUDA ?= cuda13
BIN := .venv/bin
NVRTC_cuda12 := nvidia-cuda-nvrtc-cu12
NVRTC_cuda13 := nvidia-cuda-nvrtc==13.*

.PHONY: demo paper test test-slow test-browser test-faults test-cuda test-install lint reference docs docs-serve pictures bench

demo: .venv/has-product
	rm -rf demo && mkdir demo && cp examples/demo/study.toml demo
	$(BIN)/python examples/demo/scan.py demo
	$(BIN)/uqengine run demo/study.toml -o demo/results.zarr
	$(BIN)/uqengine report demo/results.zarr -o demo/report.html

# Hours on a laptop. Run it again to resume.
paper: .venv/has-product
	mkdir -p paper && cp examples/paper/*.toml paper
	$(BIN)/python examples/paper/cells.py paper
	for name in study sweep; do \
		$(BIN)/uqengine run paper/$$name.toml -o paper/$$name.zarr && \
		$(BIN)/uqengine report paper/$$name.zarr -o paper/$$name.html || exit; done
	$(BIN)/python examples/paper/claims.py paper

test: .venv/has-tools
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not (slow or cuda or faults or browser)" $(PYTEST_OPTIONS)

test-slow: .venv/has-tools
	$(BIN)/pytest -q -n 2 --dist loadfile -m "slow and not (cuda or faults or browser)" $(PYTEST_OPTIONS)

test-browser: .venv/has-tools
	$(BIN)/pytest -q -n 2 -m browser $(PYTEST_OPTIONS)

test-faults: .venv/has-tools
	$(BIN)/pytest -q -m faults $(PYTEST_OPTIONS)

test-cuda: .venv/has-$(CUDA)
	$(BIN)/pytest -q -n 2 -m cuda $(PYTEST_OPTIONS)

# The oldest and the newest versions that pyproject.toml admits.
test-install: | $(BIN)/python
	PYTHON=$(BIN)/python tests/install.sh

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: .venv/has-product
	$(BIN)/python docs/write_reference.py

# The manual, as a site in site/. A broken link or anchor fails the build.
docs: .venv/has-docs
	$(BIN)/mkdocs build

# The same at http://127.0.0.1:8000. Browsers run the search only from a server.
docs-serve: .venv/has-docs
	$(BIN)/mkdocs serve

# Takes some minutes, and needs Chromium.
pictures: .venv/has-tools
	for script in docs/pictures/[a-z]*.py; do $(BIN)/python $$script || exit; done

bench: .venv/has-peer
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[fftw]"
	touch $@

.venv/has-tools: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[fftw,formats,dev]"
	touch $@ .venv/has-product

.venv/has-cuda%: .venv/has-tools
	$(BIN)/pip install -q -e ".[cuda$*]" "$(NVRTC_cuda$*)"
	touch $@

.venv/has-docs: docs/site/requirements.txt | $(BIN)/python
	$(BIN)/pip install -q -r $<
	touch $@

.venv/has-peer: .venv/has-product
	$(BIN)/pip install -q "muGrid>=1.6" parosol-py
	touch $@
