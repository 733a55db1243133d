PYTHON ?= python3
CORES ?= $(shell getconf _NPROCESSORS_ONLN)
BIN := $(CURDIR)/.venv/bin
READY := .venv/ready
export PATH := $(BIN):$(PATH)

.PHONY: reproduce study robustness setup docs test test-quick lint test-install test-oldest test-conda test-cluster benchmark

reproduce: $(READY)
	"$(BIN)/snakemake" --cores $(CORES) --rerun-incomplete

study: $(READY)
	"$(BIN)/snakemake" study --cores $(CORES) --rerun-incomplete

robustness: $(READY)
	"$(BIN)/snakemake" robustness --cores $(CORES) --rerun-incomplete

setup: $(READY)

$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' || { \
		echo "The pinned packages need Python 3.11 to 3.14. Name one, as in: make PYTHON=python3.12"; \
		exit 1; } >&2
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --requirement requirements.lock --no-deps
	"$(BIN)/python" -m pip install --quiet --editable . --no-deps
	touch $@

docs: $(READY)
	rm -rf build/docs build/doctrees build/gallery
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees . build/docs
	@echo "Open build/docs/index.html"

test: $(READY)
	"$(BIN)/pytest" -q -n 2 --dist loadgroup

test-quick: $(READY)
	"$(BIN)/pytest" -q -n 2 --dist worksteal -m "not slow"

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/snakefmt" --check Snakefile workflow/rules
	"$(BIN)/snakemake" --lint

test-install: $(READY)
	bash tests/install.sh

test-oldest:
	PYTHON="$(PYTHON)" bash tests/oldest.sh

test-conda:
	bash tests/conda.sh

test-cluster: $(READY)
	bash tests/cluster.sh

benchmark: $(READY)
	"$(BIN)/python" benchmarks/run.py
