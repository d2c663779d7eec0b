PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test bench lint clean

demo: $(READY)  ## send a file through four relays
	@mkdir -p build
	$(BIN)/teflow run flowgraphs/te_ciod_4.toml --input README.md --output build/received.md
	cmp README.md build/received.md

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 -ra

bench: $(READY)  ## against GNU Radio; `make -s bench ARGS=--json` prints JSON
	$(BIN)/python tools/bench.py $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf build .venv
	find . -name __pycache__ -prune -exec rm -rf {} +

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@
