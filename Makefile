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
# `make performance` times whole commands beside those of this commit, the last release.
RELEASE = 6595635
TIMED = .asv/timed

.NOTPARALLEL:
.PHONY: demo test test-all coverage lint docs pictures speed speed-smoke speed-history performance reports asv-machine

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

# The site takes in the history of the benchmarks, if `make speed-history` has built that.
docs: $(DEV_VENV)/installed
	$(DEV)/mkdocs build
	if [ -d .asv/html ]; then cp -R .asv/html site/speed; fi

pictures: $(DEV_VENV)/installed
	$(DEV)/python tools/draw_tutorials.py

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
	$(DEV)/python -m tests.speed.ratios gridder wide peers scaling others streaming rivals stripes
	$(CYGRID_VENV)/bin/python -m tests.speed.ratios cygrid
	$(DEV)/python -m tests.speed.competition
	$(MAKE) $(TIMED)/$(RELEASE) $(TIMED)/HEAD
	$(DEV)/python -m tests.speed.against_release $(TIMED)/$(RELEASE)/bin/python $(TIMED)/HEAD/bin/python

# Plain installations of a commit, as a user would have them.
$(TIMED)/%: FORCE
	test -d $@ || $(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet "git+file://$(CURDIR)@$$(git rev-parse $*)"
	$@/bin/python -m pip install --quiet --force-reinstall --no-deps "git+file://$(CURDIR)@$$(git rev-parse $*)"
FORCE:

# Where a suite's own methods lack gp or the peers, `make reports` names them all.
CLASSICAL = -m polyfit -m bspline -m idw -m rbf -m kriging -m gp
SHEAR = -m zero-fill -m reweight -m gaussian-smoothing -m kl -m kl:alpha=auto -m inpaint -m wiener -m adaptive-wiener -m halo-wiener -m learned-wiener
GRID = -m convolve -m nearest -m linear -m cubic -m bin -m cygrid
RUNS = runs/reference
RACE = run --no-report --only --out $(RUNS)/$*
REPORTS = great10 great10-images survey gaps psf-images space-psfs des des-flux kl-peaks ktng cosmology gridding stripes scaling

report-great10: FLAGS = $(CLASSICAL) -m scipy-rbf -m pykrige --fields 6
report-survey: FLAGS = $(CLASSICAL) -m scipy-rbf -m pykrige -m gpboost -m treegp --fields 6
report-psf-images: FLAGS = --fields 6
report-stripes: FLAGS = --tune
report-kl-peaks: FLAGS = $(SHEAR) -m lenspack
report-gridding report-scaling: FLAGS = $(GRID)
report-gridding report-scaling: DEV = $(CYGRID_VENV)/bin
# In `scaling` the slow methods are meant to overrun, which gives exit status 1.
report-scaling: ALLOWED = || [ $$? = 1 ]

reports: $(addprefix report-,$(REPORTS))
	$(DEV)/python tools/write_reports.py $(RUNS) reports

report-%: $(DEV_VENV)/installed $(CYGRID_VENV)/installed
	$(DEV)/bench $(RACE) $* $(FLAGS) $(ALLOWED)

$(DEV_VENV)/installed: EXTRAS = [dev]
$(CYGRID_VENV)/installed: EXTRAS = [cygrid]
# pip would compile on one core, and the libraries' tests too. Python skips what does not compile.
%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --prefer-binary --no-compile --editable ".$(EXTRAS)"
	$*/bin/python -m compileall -qq -j 0 -x /tests/ $*/lib bench plugins datasets || true
	touch $@
