import importlib.util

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
