PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
SEEDS ?= 2027 2028 2029
# Two processes, of one thread each.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 2
# Without cached bytecode, every kernel and worker spends seconds on its imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book verify lab html refresh seeds setup lint bench check
.PHONY: test test-quick test-unit test-chapters test-settings test-site test-wheel
.PHONY: test-platforms

book: $(READY)  ## Build from freshly executed copies, and say which results differ.
	$(BIN)/python tools/build_book.py $(CHAPTERS)

verify: $(READY)  ## Execute the paper's chapters, and fail unless all is as published.
	$(BIN)/python tools/verify.py $(CHAPTERS)

lab: $(READY)  ## Open the chapters in JupyterLab; LAB_FLAGS=--no-browser only serves them.
	$(BIN)/jupyter-lab --ip=127.0.0.1 $(LAB_FLAGS) book/why-shrink.ipynb

html: $(READY)  ## Build the HTML from the stored outputs; warnings are errors.
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

refresh: $(READY)  ## Store new outputs; CHAPTERS=book/sampler.ipynb picks some.
	$(BIN)/python tools/refresh.py $(CHAPTERS)

seeds: $(READY)  ## Check that every finding survives other seeds.
	$(BIN)/python tools/try_settings.py $(CHAPTERS) $(SEEDS:%=--seed %)

check: lint test-quick  ## The lint, and every unit test that tests/slow.txt does not list.

test-quick: $(READY)
	$(PYTEST) --dist worksteal -m "not slow"

test: test-unit test-chapters test-settings test-site

test-unit: $(READY)
	$(PYTEST) --dist worksteal --ignore tests/site

test-chapters: $(READY)  ## Two chapters at a time, the longest first, on a core each.
	chapters=$$($(BIN)/python tools/chapters.py $(CHAPTERS)) && \
	LOKY_MAX_CPU_COUNT=1 $(PYTEST) --dist loadfile --no-loadscope-reorder \
		--nbval --nbval-current-env $$chapters

test-settings: $(READY)  ## Run each chapter to its end under its other_settings.
	$(BIN)/python tools/try_settings.py $(CHAPTERS) --other

test-site: html
	$(PYTEST) --dist loadfile tests/site

test-wheel: $(READY)  ## Use the built wheel from a clean environment.
	$(BIN)/python tools/check_wheel.py

test-platforms: $(READY)  ## Resolve the dependencies for Linux, macOS and Windows.
	$(BIN)/python tools/check_platforms.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema github-workflows .github/workflows/*.yml
	$(BIN)/check-jsonschema --builtin-schema citation-file-format CITATION.cff

bench: $(READY)  ## Time hiwcov beside its peers; BENCHMARKS="samplers" picks some.
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable ".[bench]"
	$(BIN)/python -m benchmarks $(BENCHMARKS)
	$(MAKE) refresh CHAPTERS=book/performance.ipynb

setup: $(READY)

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))' \
		|| { echo "The pinned tools need Python 3.11 to 3.14, and $(PYTHON) is not one." \
		"Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	$(BIN)/python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
		|| $(PYTHON) -m venv --clear .venv
	$(BIN)/python -m ensurepip >/dev/null
	$(BIN)/python -m pip install --quiet --no-compile --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
