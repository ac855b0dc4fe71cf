PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo docs test test-slow test-peers test-browser soak lint benchmarks

demo: $(VENV)/.with-nothing
	$(BIN)/pyomo-sharing clear bus69 --out out/bus69
	@echo
	@$(BIN)/pyomo-sharing report bus69 --out out/bus69.html > /dev/null
	@echo "Open the report: out/bus69.html"

docs: $(VENV)/.with-docs
	rm -rf out/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --keep-going docs out/site
	@echo "Open the manual: out/site/index.html"

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: $(VENV)/.with-test
	$(BIN)/python -m pytest -m slow -n auto --maxprocesses 4 --dist worksteal

# pandapower holds pandas at 2.3, so the peers get an environment of their own.
test-peers soak benchmarks: BIN := $(VENV)-peers/bin

# It also has pandas[performance], under which pandas' reductions give Python's numbers instead of NumPy's.
WITH_BOTTLENECK := tests/report/test_board.py tests/report/test_report.py tests/cli/test_settle.py

test-peers: $(VENV)-peers/.installed
	$(BIN)/python -m pytest -m peers -n auto --maxprocesses 2
	$(BIN)/python -m pytest $(WITH_BOTTLENECK) -n auto --maxprocesses 2

# SOAK passes flags on, as in: make soak SOAK="--cases 500 --first 20000"
soak: $(VENV)-peers/.installed
	PYTHONPATH=tests $(BIN)/python -m soak $(SOAK)

benchmarks: $(VENV)-peers/.installed
	$(BIN)/python -m benchmarks

test-browser: docs $(VENV)/.with-test $(VENV)/.with-browser
	$(BIN)/python -m pytest -m browser

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

EXTRAS_test := [test,ipopt-wheels]
EXTRAS_browser := [browser]
EXTRAS_docs := [docs]
EXTRAS_lint := [lint]

$(VENV)/.with-%: setup.cfg
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS_$*)"
	@touch $@

$(VENV)-peers/.installed: setup.cfg
	test -x $(VENV)-peers/bin/python || $(PYTHON) -m venv $(VENV)-peers
	$(VENV)-peers/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[test,ipopt-wheels,grids,peers]"
	@touch $@
