import pytest
from astropy.utils import iers

from .sdfits_scans import spectrum_of


@pytest.fixture(autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False):
        yield


@pytest.fixture
def grid(cli):
    """The spectrum at RA 150, Dec 20, its header, and what was warned of."""

    def run(*arguments):
        done = cli("grid", *arguments, "--fwhm", "4arcmin", "--out", "c.fits")
        said = "".join(line for line in done.err.splitlines(True) if line[0] in "we")
        if done.status or "--by" in arguments:
            return None, None, said
        return *spectrum_of("c.fits"), said

    return run
