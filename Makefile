# Every target sets up its own environment in .venv, from the versions in constraints.txt.
# ARGS goes to the command: make reproduce ARGS="--max-m 3"

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ARGS ?=
BASE ?= HEAD~1
HEAD ?= HEAD
KERNEL_TESTS := tests/machine/test_machine_bounds.py tests/engine tests/campaign/test_campaign.py \
	tests/xc/test_xc_quadrature.py::test_any_points_and_weights \
	tests/exchange/test_exchange_screening.py::test_tasks_that_see_a_part_of_a_chain_give_the_whole_sum \
	tests/fragments/test_fragment_blocks.py::test_cutoff_zero_gives_pyscf_h_j_and_k

.PHONY: reproduce reproduce-full report bench test test-bounds campaign constants lint docs \
	notebooks notebooks-check notebooks-refresh asv-check asv-compare asv-counts asv-history asv-publish site

reproduce: $(VENV)/.run
	$(BIN)/gvfmm reproduce --against results/reference $(ARGS)

reproduce-full: $(VENV)/.run
	$(BIN)/gvfmm reproduce --full $(ARGS)

report: $(VENV)/.run
	$(BIN)/gvfmm report $(ARGS)

bench: $(VENV)/.run
	$(BIN)/gvfmm bench $(ARGS)

test: $(VENV)/.dev
	$(BIN)/python -m pytest $(ARGS)

test-bounds: $(VENV)/.dev
	GVFMM_CHECK_BOUNDS=1 $(BIN)/python -m pytest $(KERNEL_TESTS) $(ARGS)

campaign: $(VENV)/.dev
	$(BIN)/python -m tests.campaign $(ARGS)

constants: $(VENV)/.dev
	$(BIN)/python -m tests.constants $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: $(VENV)/.run
	$(BIN)/python -m tools

notebooks: $(VENV)/.notebooks
	$(BIN)/jupyter lab notebooks $(ARGS)

notebooks-check: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute notebooks/*.ipynb

notebooks-refresh: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m tools.notebooks notebooks/*.ipynb

asv-check: $(VENV)/.dev
	$(BIN)/asv check --environment existing:$(abspath $(BIN))/python

# MOLECULE and BASIS choose the system of the whole calculations, and leave out the rest of the suite.
asv-compare asv-counts: export ASV_MOLECULE = $(MOLECULE)
asv-compare asv-counts: export ASV_BASIS = $(BASIS)
ASV_CLASS = $(if $(MOLECULE)$(BASIS),Calculation)
asv_bench = $(if $(findstring --bench,$(ARGS)),,--bench "$(ASV_CLASS)\.$(1)")

asv-compare: $(VENV)/.dev
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --factor 1.2 --show-stderr $(call asv_bench,) $(ARGS) $(BASE) $(HEAD)

# Counts and errors repeat from run to run, so the margin can be small and the machine busy.
asv-counts: $(VENV)/.dev
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --factor 1.05 --show-stderr $(call asv_bench,track_(?!omega_timed)) \
		$(ARGS) $(BASE) $(HEAD)

asv-history: $(VENV)/.dev
	$(BIN)/python -m tools.history add $(ARGS)

# What GitHub runs after a push to main. A benchmark's failure is part of the history too.
.PHONY: asv-after-push
asv-after-push: $(VENV)/.dev
	$(BIN)/python -m tools.history add --only counts --most 3; status=$$?; \
		$(BIN)/python -m tools.history push && exit $$status
	$(MAKE) site

asv-publish: $(VENV)/.dev
	$(BIN)/python -m tools.history publish
	@echo "To browse it: $(BIN)/asv preview"

# What GitHub Pages serves: the reference report, and the history under asv/.
site: asv-publish
	rm -rf build/site
	mkdir -p build
	cp -R results/reference build/site
	cp build/site/report.html build/site/index.html
	cp -R .asv/html build/site/asv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("gvfmm needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --no-compile -e .
	@touch $@

$(VENV)/.dev $(VENV)/.notebooks: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e ".[$*]"
	@# What .run left uncompiled would warn of its syntax in the middle of a test.
	@$(BIN)/python -W ignore -m compileall -qq -j 0 $(VENV)/lib || true
	@touch $@ $(VENV)/.run
