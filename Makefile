PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FIGURES := fig1a fig1b fig2a fig2b fig3
GALLERY := quickstart/compare partial-pic/compare finite-size/extrapolation decoupling/channel \
  waterfall/compare_vs_ebn0 rayleigh/compare_vs_ebn0 phase-diagram/critical qam-thresholds/critical \
  mimo-16qam/compare_vs_ebn0 correlated/compare_vs_correlation design-correlated/design \
  mimo-receivers/simulate_vs_ebn0 uma/simulate_vs_ebn0 design-uma/design_gmi \
  coded-link/compare_gmi_vs_ebn0 pilots/compare_gmi_vs_ebn0 slow-fading/simulate_bler_vs_ebn0 \
  compressed-sensing/compare
OWN := docs/examples/my_detectors.py

.PHONY: figures gallery test lint bench install

figures: $(VENV)/.installed
	for figure in $(FIGURES); do $(BIN)/gfa compare $$figure --check || exit; done

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/run.py

gallery: $(VENV)/.installed-dev
	for entry in $(GALLERY); do \
	  name=$${entry%%/*}; \
	  $(BIN)/gfa $$(sed -n '1s/# gfa \([a-z]*\):.*/\1/p' configs/$$name.yaml) $$name --quiet && \
	  cp results/$$entry.png docs/gallery/$$name.png || exit; \
	done
	$(BIN)/gfa compare --detector $(OWN):gauss_seidel,$(OWN):damped_amp,lmmse,ep \
	  --mimo 64x32 --modulation qpsk --snr-db 2:2:8 --trials 2000 --set theory.tolerance=0.03 \
	  --out results/own-detector --quiet
	cp results/own-detector/compare_vs_snr.png docs/gallery/own-detector.png

install: $(VENV)/.installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
