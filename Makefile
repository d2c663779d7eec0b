PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
DEMO := $(BIN)/teflow run flowgraphs/te_ciod_4.toml --input docs/images/ser.png --output build/received.png

.PHONY: demo demo-plain test test-slow bench lint clean

demo: $(READY)  ## send a file through four relays
	@mkdir -p build
	$(DEMO)
	cmp docs/images/ser.png build/received.png

demo-plain: $(READY)  ## the same on Numba's plain route, with the same counts
	@mkdir -p build
	$(DEMO) | grep -E '^(bursts|errors)' >build/counts
	TEFLOW_PLAIN_NUMBA=1 $(DEMO) | grep -E '^(bursts|errors)' | diff build/counts -

test: TIER := not slow
test-slow: TIER := slow
test test-slow: $(READY)
	@$(BIN)/python -m compileall -q teflow  # for the many commands that tests start, even where Python may not cache
	$(BIN)/teflow compile  # once, and not in each worker
	$(BIN)/pytest -n auto --maxprocesses 4 -ra -m "$(TIER)"

bench: $(READY)  ## against GNU Radio and liquid-dsp; `make -s bench ARGS=--json` prints JSON
	@$(BIN)/pip install --quiet --disable-pip-version-check liquid-dsp
	$(BIN)/python tools/bench.py $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf build .venv
	find . -name __pycache__ -prune -exec rm -rf {} +

.venv/.ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@
