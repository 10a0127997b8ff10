PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest -n 2 --dist loadfile
# pip compiles no bytecode for an editable install, and Python may be set not to write any.
COMPILE = $(BIN)/python -m compileall -q rfdb cli jobs migrations

.PHONY: install demo test studies lint benchmark scale recovery histories soak

install: $(VENV)/.installed

demo: install
	$(BIN)/rfdb demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m 'not study'

studies: $(VENV)/.installed-dev
	$(PYTEST) -m study

histories: $(VENV)/.installed-dev
	RFDB_HISTORIES=0:300 $(BIN)/pytest -n 2 tests/archive/test_histories.py

soak: $(VENV)/.installed-dev
	RFDB_SOAK=100 $(BIN)/pytest -rP --show-capture=stdout tests/archive/test_soak.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict rfdb jobs cli migrations
	$(BIN)/lint-imports

# The peers hold NumPy back and bring Qt, so they get an environment of their own.
# A missed target fails it, but only after all have run.
benchmark: install .venv-peers/.installed .venv-msnoise
	status=0; \
	for what in benchmarks benchmarks.exports; do .venv-peers/bin/python -m $$what || status=1; done; \
	for what in qaidam slots; do $(BIN)/python -m benchmarks.$$what || status=1; done; \
	exit $$status

scale: install
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.noise

recovery: install
	for what in survey noisy step; do $(BIN)/python -m benchmarks.moho $$what || exit; done
	$(BIN)/python -m benchmarks.recovery
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.vs_survey
	$(BIN)/python -m benchmarks.lithosphere
	$(BIN)/python -m benchmarks.joint_survey
	$(BIN)/python -m benchmarks.aniso_recovery
	for what in map_survey map_sets node_survey noise_survey; do $(BIN)/python -m benchmarks.$$what || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(COMPILE)
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(COMPILE)
	touch $@ $(VENV)/.installed

.venv-peers/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --editable '.[peers]'
	touch $@

# MSNoise 1.6 needs an SQLAlchemy that is older than rfdb's.
.venv-msnoise:
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet msnoise==1.6.5 'sqlalchemy<2' || { rm -r $@; exit 1; }
