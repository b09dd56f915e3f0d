PYTHON ?= python3
USER_VENV = .venv
DEV_VENV = .venv-dev
CYGRID_VENV = .venv-cygrid
DEV = $(DEV_VENV)/bin
PYTEST = $(DEV)/pytest -n 2 --dist loadfile

# `make speed` compares HEAD with BASE on the benchmarks that match the pattern BENCH.
BASE ?= HEAD~1
BENCH ?= .
# `make speed-history` measures those of the last COMMITS commits that have no results yet.
COMMITS ?= 2
# `make performance` times whole commands beside those of this commit, release 1.
RELEASE = c9e33cb
TIMED = .asv/timed

.PHONY: demo test test-all coverage lint speed speed-smoke speed-history performance reports asv-machine

demo: $(USER_VENV)/installed
	$(USER_VENV)/bin/bench run

test: $(DEV_VENV)/installed
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

coverage: $(DEV_VENV)/installed
	$(PYTEST) -m "not slow" --cov

lint: $(DEV_VENV)/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

speed: asv-machine
	$(DEV)/python tests/speed/verdict.py '$(BASE)' '$(BENCH)'

speed-smoke: asv-machine
	BENCH_SPEED_SMALLEST=1 $(DEV)/asv run --quick --python=same --dry-run --show-stderr

speed-history: asv-machine
	$(DEV)/asv run --skip-existing-successful --bench '$(BENCH)' HEAD~$(COMMITS)..HEAD
	$(DEV)/asv publish

asv-machine: $(DEV_VENV)/installed
	$(DEV)/asv machine --yes > /dev/null

performance: $(DEV_VENV)/installed $(CYGRID_VENV)/installed
	$(DEV)/python -m tests.speed.ratios gridder wide peers scaling others streaming rivals
	$(CYGRID_VENV)/bin/python -m tests.speed.ratios cygrid
	$(MAKE) $(TIMED)/$(RELEASE) $(TIMED)/HEAD
	$(DEV)/python -m tests.speed.against_release $(TIMED)/$(RELEASE)/bin/python $(TIMED)/HEAD/bin/python

# Plain installations of a commit, as a user would have them.
$(TIMED)/%: FORCE
	test -d $@ || $(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet "git+file://$(CURDIR)@$$(git rev-parse $*)"
	$@/bin/python -m pip install --quiet --force-reinstall --no-deps "git+file://$(CURDIR)@$$(git rev-parse $*)"
FORCE:

CLASSICAL = -m polyfit -m bspline -m idw -m rbf -m kriging -m gp
SHEAR = -m zero-fill -m reweight -m gaussian-smoothing -m kl -m kl:alpha=auto -m inpaint -m wiener -m adaptive-wiener -m halo-wiener
GRID = -m convolve -m nearest -m linear -m cubic -m bin -m cygrid
RUNS = runs/reference

# In `scaling` the slow methods are meant to overrun, which gives exit status 1.
reports: $(DEV_VENV)/installed $(CYGRID_VENV)/installed
	$(CYGRID_VENV)/bin/bench run scaling $(GRID) --out $(RUNS)/scaling || [ $$? = 1 ]
	$(CYGRID_VENV)/bin/bench run gridding $(GRID) --out $(RUNS)/gridding
	$(DEV)/bench run great10 $(CLASSICAL) -m scipy-rbf -m pykrige --fields 3 --out $(RUNS)/great10
	$(DEV)/bench run great10-images $(CLASSICAL) -m scipy-rbf --out $(RUNS)/great10-images
	$(DEV)/bench run survey $(CLASSICAL) -m scipy-rbf -m pykrige -m treegp -m sklearn-gp --fields 3 --out $(RUNS)/survey
	$(DEV)/bench run kl-peaks $(SHEAR) -m lenspack --out $(RUNS)/kl-peaks
	$(DEV)/python tools/write_reports.py $(RUNS) reports

$(DEV_VENV)/installed: EXTRAS = [dev]
$(CYGRID_VENV)/installed: EXTRAS = [cygrid]
%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --prefer-binary --editable ".$(EXTRAS)"
	touch $@
