"""The same calls, made of cygrid itself and of the classes that stand in for it."""

import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest

import bench_gridders

PYTHON = Path(__file__).parents[3] / ".venv-cygrid" / "bin" / "python"
CALLS = """
import numpy as np

header = {"NAXIS": 3, "NAXIS1": 24, "NAXIS2": 18, "NAXIS3": 3, "CTYPE1": "RA---SIN"}
header |= {"CTYPE2": "DEC--SIN", "CRVAL1": 0.0, "CRVAL2": 30.0, "CRPIX1": 12, "CRPIX2": 9}
header |= {"CDELT1": -0.05, "CDELT2": 0.05}
kernels = {"gauss1d": (0.06,), "gauss2d": (0.08, 0.04, 0.6), "tapered_sinc": (0.15, 2.52, 1.55)}
rng = np.random.RandomState(0)
lons, lats = rng.uniform(-1, 1, 6000) % 360, rng.uniform(29, 31, 6000)
data, weights = rng.normal(size=(6000, 3)), rng.uniform(0.5, 2, (6000, 3))
found = {}
for name, parameters in kernels.items():
    grids = {
        "map": cygrid.WcsGrid(header, dtype=np.float64),
        "lines": cygrid.SlGrid(lons[:20].copy(), lats[:20].copy(), dtype=np.float64),
    }
    for kind, grid in grids.items():
        grid.set_kernel(name, parameters, 0.2, 0.01)
        for rows in (slice(2500), slice(2500, None)):
            grid.grid(lons[rows], lats[rows], data[rows], weights[rows])
        for getter in ("get_datacube", "get_weights", "get_unweighted_datacube"):
            found[name, kind, getter] = getattr(grid, getter)().tolist()
"""
SAVE = "import pickle, sys; sys.stdout.buffer.write(pickle.dumps(found))"


@pytest.mark.slow
@pytest.mark.skipif(not PYTHON.exists(), reason="`make .venv-cygrid/installed` installs cygrid")
def test_the_drop_in_gives_what_cygrid_gives():
    output = subprocess.check_output([PYTHON, "-c", f"import cygrid\n{CALLS}\n{SAVE}"])
    theirs = pickle.loads(output)
    scope = {"cygrid": bench_gridders}
    exec(CALLS, scope)
    assert len(theirs) == 18
    for case, expected in theirs.items():
        tolerance = 1e-5 * np.abs(expected).max()
        np.testing.assert_allclose(scope["found"][case], expected, atol=tolerance, err_msg=case)
