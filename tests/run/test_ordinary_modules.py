"""A plugin file can do what any module can."""

import shutil

import pytest

import bench

pytestmark = pytest.mark.slow

POOLS = """
    import multiprocessing, joblib
    for start in ("spawn", "forkserver", "fork"):
        with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
            assert pool.submit(half, 1).result() == 0.5
    return joblib.Parallel(2)([joblib.delayed(half)(1)])[0]
"""


def ok(run):
    assert set(run.jobs["status"]) == {"ok"}, list(run.jobs["message"])
    return run.jobs


@pytest.mark.parametrize("name", ["my-toy.py", "toy.v2.py", "random.py"])
def test_pools_work(toy, race_once, name):
    top = "from concurrent.futures import ProcessPoolExecutor\ndef half(x): return x / 2"
    body = f"if not self.is_real: return 1\n{POOLS.replace(chr(10) + 4 * ' ', chr(10))}"
    ok(race_once(toy(body, top, name=f"plugin/{name}")))


def test_cached_numba_code_outlives_a_rename(toy, race_once):
    top = "import numba\n@numba.njit(cache=True)\ndef f(): return np.ones(3)"
    ok(race_once(toy("return f()", top)))
    shutil.move("plugin", "renamed")
    ok(race_once("renamed/toy.py", out="again"))


@pytest.mark.parametrize(("own_mb", "status"), [(0, "ok"), (200, "memory")])
def test_forked_children_pay_for_their_own_pages_alone(toy, race_once, own_mb, status):
    body = f"""
        shared = np.ones(40_000_000 * self.is_real)
        children = []
        for _ in range(4 * self.is_real):
            if not (pid := os.fork()):
                own = np.ones({own_mb} * 125_000)
                time.sleep(1.5)
                os._exit(0)
            children.append(pid)
        for pid in children:
            os.waitpid(pid, 0)
        return 1
    """
    assert list(race_once(toy(body), memory="800MB").jobs["status"]) == [status]


def test_numbas_generator_is_seeded(toy, race_once):
    top = "import numba\n@numba.njit\ndef draw(): return np.random.rand()"
    plugin = toy("bench.warn(str(draw()))\nreturn 1", top)
    assert ok(race_once(plugin, fields=3))["message"].nunique() == 1


@pytest.mark.parametrize("thread", ["", "threading.Timer(600, print).start()"])
def test_each_variant_pays_for_what_it_caches(toy, race_once, thread):
    top = f"""
        import functools, threading
        if sys.argv[0] == "-c": {thread or "pass"}
        slow = functools.cache(lambda is_real: time.sleep(0.3 * is_real))
    """
    plugin = toy("slow(self.is_real)\nreturn 1", top, "k=0")
    assert ok(race_once(plugin, methods=["toy:k=1", "toy:k=2"]))["seconds"].min() > 0.3


def test_more_variants_than_processes_all_run(toy, tiny_suite):
    suite = {"fields": 2, "datasets": "great10", "methods": {"name": "toy", "k": list(range(30))}}
    plugin = toy("return 1 + self.k", parameters="k=0")
    jobs = ok(bench.run_suite(suite, plugins=[plugin], report=False))
    assert jobs["E_R2"].nunique() == len(jobs) == 60
