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
TUTORIAL := ber/simulate_vs_snr own/simulate_vs_snr weak/simulate_by_user \
  coded/simulate_bler_vs_snr pic/compare
tutorial_blocks = sed -n '/^```$(1)$$/,/^```$$/{/^```/!p;}' docs/tutorial.md

.PHONY: figures gallery tutorial test lint bench install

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

# Runs the tutorial's own commands to redraw its pictures, and refreshes the notebook's outputs.
tutorial: export PATH := $(abspath $(BIN)):$(PATH)
tutorial: $(VENV)/.installed-dev
	rm -rf results/tutorial && mkdir results/tutorial
	$(call tutorial_blocks,python) > results/tutorial/mine.py
	$(call tutorial_blocks,bash) | (cd results/tutorial && sh -ev)
	for entry in $(TUTORIAL); do \
	  cp results/tutorial/$$entry.png docs/tutorial/$${entry%%/*}.png || exit; \
	done
	$(BIN)/gfa plot results/tutorial/ber --paper --no-title --format png
	cp results/tutorial/ber/simulate_vs_snr.png docs/tutorial/paper.png
	$(BIN)/python -c "import nbclient, nbformat; book = nbformat.read('docs/notebook.ipynb', 4); \
	  nbclient.execute(book, 'results/tutorial', record_timing=False); \
	  nbformat.write(book, 'docs/notebook.ipynb')"

install: $(VENV)/.installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
