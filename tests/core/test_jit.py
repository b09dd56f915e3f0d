import errno
import importlib.util
import runpy

import numpy as np
from numba.core.cpu import CPUTargetOptions

from bench.core import jit


def test_the_private_options_are_used_where_numba_has_them():
    options = jit.inlined(lambda: None).targetoptions
    assert ("_nrt" in options) == hasattr(CPUTargetOptions, "_nrt")


def test_kernels_compile_where_numba_has_dropped_them(monkeypatch):
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", type("Bare", (), {}))
    spec = importlib.util.spec_from_file_location("later_jit", jit.__file__)
    later = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(later)
    monkeypatch.undo()
    double = later.inlined(lambda x: 2 * x)

    @later.compiled
    def total(values):
        return double(values[0] + values[1])

    assert total(np.array([1.0, 2.0])) == 6
    assert "_nrt" not in total.targetoptions | double.targetoptions


def test_a_kernel_runs_when_its_cache_meets_a_full_disk(write, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    source = write("kernel.py", "import bench\n@bench.compiled\ndef double(x): return 2 * x\n")
    assert runpy.run_path(str(source))["double"](2) == 4
