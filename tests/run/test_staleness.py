"""A result is reused while all that its job depended on is unchanged, and no longer."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import bench

slow = pytest.mark.slow


def loss(run):
    assert set(run.jobs["status"]) == {"ok"}, list(run.jobs["message"])
    return run.jobs["E_R2"].iloc[-1]


def reused(run):
    return run.manifest["jobs"]["reused"]


def save(name, factor):
    """Keeping the size and the time of an earlier file, so that only the content tells."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    before = path.stat() if path.exists() else None
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["w"] = factor
    else:
        path.write_text(str(factor))
    if before:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


BESIDE = "Path(__file__).parent"
COMPUTED = "'wei' + str('ghts')"
WAYS = {
    "beside": ("plugin/weights", f"float(({BESIDE} / ({COMPUTED})).read_text())", {}),
    "on import": ("plugin/w.txt", "W", {"top": f"W = np.loadtxt({BESIDE} / 'w.txt')"}),
    "default": ("w.h5", "h5py.File(self.w)['w'][()]", {"parameters": "w: Path = Path('w.h5')"}),
    "folder": ("model/a/w.h5", "h5py.File(next(self.w.rglob('*5')))['w'][()]", {}),
    "in C": ("plugin/data/w3.h5", f"h5py.File({BESIDE} / 'data' / f'w{{3}}.h5')['w'][()]", {}),
    "by a child": ("w.txt", "float(os.popen(' '.join(['cat', 'w.txt'])).read())", {}),
    "by a sum": ("w3.h5", "h5py.File('w' + str(3) + '.h5')['w'][()]", {}),
    "by settings": ("x.h5", "h5py.File(open('s.cfg').read().split()[1])['w'][()]", {}),
    "and written": ("w", "(w := np.loadtxt('w'), np.savetxt('w', [w]))[0]", {}),
    "from here": ("weights", f"float(open({COMPUTED}).read())", {}),
}


@pytest.mark.parametrize("way", ["beside", *(pytest.param(w, marks=slow) for w in list(WAYS)[1:])])
def test_a_changed_file_is_noticed_however_it_is_read(toy, race_once, way):
    file, expression, parts = WAYS[way]
    method = "toy"
    if way == "folder":
        method, parts = "toy:w=model", {"parameters": "w: Path"}
    plugin = toy(f"import h5py\nreturn {expression}", **parts)
    Path("s.cfg").write_text("model x.h5")
    save(file, 0.5)
    before = loss(race_once(plugin, methods=[method]))
    save(file, 0.9)
    assert loss(race_once(plugin, methods=[method])) < 0.5 * before
    assert reused(race_once(plugin, methods=[method])) == (way != "and written")


@slow
@pytest.mark.parametrize(
    "body",
    [
        "return 0.9 if Path('plugin/w.txt').exists() else 0.5",
        "return 0.9 if Path(f'plugin/{chr(119)}.txt').exists() else 0.5",
        f"return 0.9 if list({BESIDE}.glob('w*')) else 0.5",
        "try: return float(open('plugin/w' + str('.txt')).read())\nexcept OSError: return 0.5",
    ],
)
def test_a_file_that_appears_is_noticed(toy, race_once, body):
    plugin = toy(body)
    before = loss(race_once(plugin))
    save("plugin/w.txt", 0.9)
    assert loss(race_once(plugin)) < 0.5 * before


@slow
def test_a_model_that_the_method_made_itself_counts(toy, race_once):
    body = """
        if self.is_real and not Path("model.txt").exists():
            Path("model.txt").write_text("0.5")
            return 0.5
        return np.loadtxt("model.txt") if self.is_real else 1
    """
    before = loss(race_once(toy(body)))
    assert reused(race_once(toy(body))) == 1
    save("model.txt", 0.9)
    assert loss(race_once(toy(body))) < 0.5 * before


@slow
def test_a_file_that_changes_during_a_job_is_not_trusted(toy, race_once):
    body = """
        factor = float(open('w.txt').read())
        if self.is_real:
            os.system('echo 0.9 > w.new; mv w.new w.txt')
        return factor
    """
    save("w.txt", 0.5)
    before = loss(race_once(toy(body)))
    assert loss(race_once(toy(body))) < 0.5 * before


@slow
def test_a_methods_own_outputs_and_a_move_of_the_project_cost_no_job(toy, race_once):
    body = f"""
        import tempfile
        open('calls.log', 'a').write('x')
        np.save('last.npy', time.time())
        np.save(f'diagnosis{{time.time_ns()}}.npy', list(map(str, Path().glob('*.wts'))))
        with tempfile.TemporaryDirectory() as folder:
            os.system(f'echo 1 > {{folder}}/out')
            open(f'{{folder}}/out').read()
        return float(({BESIDE} / 'w.txt').read_text())
    """
    save("plugin/w.txt", 0.5)
    race_once(toy(body), fields=2)
    shutil.move("plugin", "moved")
    Path("moved/notes.txt").touch()
    assert reused(race_once("moved/toy.py", fields=2)) == 2


@slow
def test_a_datasets_file_counts_too(write, race_once):
    source = """
        import bench, numpy as np

        class Noisy:
            track = "psf"
            def make(self, index, seed):
                numbers = 1 + bench.random_stream(seed, index).random((50, 3))
                problem = bench.StarField(numbers[:, :2], numbers, numbers[:, 1:])
                return problem, bench.PsfTruth(numbers * np.loadtxt("sca" + str("le")))

        @bench.hookimpl
        def bench_datasets():
            return {"noisy": Noisy}
    """
    suite = {"fields": 1, "workers": 1, "methods": "idw", "datasets": "noisy"}
    losses = []
    for scale in (1.0, 0.5):
        save("scale", scale)
        losses.append(loss(bench.run_suite(suite, plugins=[write("d.py", source)], report=False)))
    assert losses[1] > 2 * losses[0]


@slow
def test_an_upgraded_library_is_noticed_and_recorded(toy, race_once, write, monkeypatch):
    def install(version, factor):
        shutil.rmtree("site-packages", ignore_errors=True)
        write("site-packages/shrink/__init__.py", f"FACTOR = {factor}")
        info = f"site-packages/some_lib-{version}.dist-info"
        write(f"{info}/METADATA", f"Name: some-lib\nVersion: {version}\n")
        write(f"{info}/RECORD", f"shrink/__init__.py,sha256={factor},1\n")

    install("1.0", 0.5)
    monkeypatch.syspath_prepend(Path("site-packages").resolve())
    plugin = toy("return __import__('shr' + str('ink')).FACTOR")
    before = loss(race_once(plugin))
    install("2.0", 0.9)
    after = race_once(plugin)
    assert loss(after) < 0.5 * before
    assert after.manifest["versions"]["some-lib"] == "2.0"
    install("2.0", 0.99)
    assert loss(race_once(plugin)) < 0.5 * loss(after)


@slow
@pytest.mark.parametrize("folder", [".", "src"])
def test_an_edited_compiled_helper_is_compiled_again(
    toy, write, tiny_suite, spawn, monkeypatch, folder
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("numba").resolve()))
    outer = "import numba\nfrom inner import g\n@numba.njit(cache=True)\ndef f(): return g()"
    write(f"plugin/{folder}/outer.py", outer)
    plugin = toy(f"sys.path.append(str({BESIDE} / {folder!r}))\nimport outer\nreturn outer.f()")
    losses = []
    for factor in (0.5, 0.9):
        write(f"plugin/{folder}/inner.py", f"import numba\n@numba.njit\ndef g(): return {factor}")
        flags = ["--plugin", plugin, "-m", "toy", "--fields", 1, "--no-report"]
        spawn("run", tiny_suite, *flags).communicate()
        losses.append(loss(bench.load_run("runs/tiny")))
    assert losses[1] < 0.5 * losses[0]


@slow
@pytest.mark.parametrize("cache", ["", "numba"])
def test_kernels_follow_an_update_without_any_run(write, cache):
    """As for `bench fit`, which loads no plugin: the engine's copy gets a kernel of two files."""
    shutil.copytree(Path(bench.__file__).parent, "bench", ignore=shutil.ignore_patterns("*.nb?"))
    header = "from bench.core.jit import compiled, inlined\n"
    write("bench/outer.py", f"{header}from bench.inner import g\n@compiled\ndef f(): return g()")
    for value in (1, 22):
        write("bench/inner.py", f"{header}@inlined\ndef g(): return {value}")
        command = [sys.executable, "-c", "from bench.outer import f; print(f())"]
        printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        assert int(printed) == value


def test_reuse_is_counted_and_can_be_refused(tiny_suite, tiny_run, cli):
    done = cli("run", tiny_suite, "--rerun", "idw", "--no-report")
    assert "6 of 12 jobs reused" in done.err
    done = cli("run", tiny_suite, "--rerun", "idv")
    assert (done.status, "Did you mean 'idw'" in done.err) == (2, True)


def test_earlier_methods_stay_while_they_are_current(toy, tiny_suite, tiny_run, cli):
    def methods(*flags):
        done = cli("run", tiny_suite, "--no-report", *flags)
        return set(bench.load_run(tiny_run).jobs["method"]), done.err

    save("w.txt", 0.5)
    plugin = toy("return np.loadtxt('w.txt')")
    assert methods("--plugin", plugin, "-m", "toy")[0] == {"idw", "polyfit", "toy"}
    assert methods("-m", "idw")[0] == {"idw", "polyfit", "toy"}
    save("w.txt", 0.9)
    shown, said = methods("-m", "idw")
    assert shown == {"idw", "polyfit"}
    assert "left out of this report: toy (w.txt has changed)" in said
    shown, said = methods("-m", "idw", "--only")
    assert (shown, "polyfit" in said) == ({"idw"}, True)


@slow
def test_an_earlier_track_stays_too():
    bench.run_suite(methods=["bin"], fields=1, report=False)
    run = bench.run_suite(methods=["idw"], keep=True, fields=1, report=False)
    assert set(run.jobs["track"]) == {"psf", "grid"}
    with pytest.warns(bench.DataWarning, match="left out of this report: bin"):
        run = bench.run_suite(methods=["idw"], keep=True, fields=1, seed=5, report=False)
    assert set(run.jobs["track"]) == {"psf"}


@slow
def test_merged_runs_tell_two_sets_of_weights_apart(toy, race_once):
    for name, factor in (("old", 0.5), ("new", 0.9)):
        save("w.txt", factor)
        race_once(toy("return np.loadtxt('w.txt')"), out=name)
    bench.write_report("old", "new", format="md", out="both")
    rows = np.loadtxt("both/results.csv", str, delimiter=",", usecols=3, skiprows=1, ndmin=1)
    assert list(rows) == ["toy", "toy (new)"]


@slow
def test_compiling_does_not_tie_a_result_to_the_working_folder(toy, race_once, monkeypatch):
    # A typing error, even one that numba recovers from, makes it quote the source.
    body = "with contextlib.suppress(Exception):\n    numba.njit(lambda: 1 + '')()\nreturn 0.5"
    plugin = toy(body, top="import contextlib, numba")
    plugin, out = Path(plugin).absolute(), Path("run").absolute()
    loss(race_once(plugin, out=out))
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert reused(race_once(plugin, out=out)) == 1


READINGS = {
    "computed": ("float(os.getenv('my_' + 'factor'.lower(), 1))", "", "my_factor"),
    "on import": ("W", "W = float(os.environ.get('MY_FACTOR', 1))", "MY_FACTOR"),
    "from a copy": ("float(dict(os.environ).get('MY_FACTOR', 1))", "", "MY_FACTOR"),
    "by a search": (
        "1 + sum(float(os.environ[k]) for k in os.environ if k[:3] == 'my_')",
        "",
        "my_x",
    ),
}


@pytest.mark.parametrize(
    "way", ["computed", *(pytest.param(w, marks=slow) for w in list(READINGS)[1:])]
)
def test_an_environment_variable_that_a_plugin_reads_is_noticed(toy, race_once, monkeypatch, way):
    expression, top, name = READINGS[way]
    plugin = toy(f"return {expression}", top)
    losses = [loss(race_once(plugin))]
    for value in ("1.25", "1.5"):
        monkeypatch.setenv(name, value)
        losses.append(loss(race_once(plugin)))
    assert losses[0] < losses[1] < losses[2]
    if way in ("computed", "on import"):
        monkeypatch.setenv("OF_NO_CONCERN", "1")
    run = race_once(plugin)
    assert reused(run) == 1
    assert f'"{name}": "1.5"'.encode() not in (run.folder / "journal.sqlite").read_bytes()
