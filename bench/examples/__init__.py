"""`write_examples`: small simulated files, under the names that the manual uses."""

import io
from importlib import resources
from pathlib import Path

from astropy.io import fits
from astropy.table import Table

from bench.core.consent import consenting
from bench.examples import simulated
from bench.io.write import atomic, outputs

CONTENTS = {
    "stars.fits": "the measured PSF at the stars of one exposure",
    "true_psf.fits": "the true PSF at other places in it",
    "image.fits": "an image of stars",
    "sources.csv": "their positions",
    "galaxies.fits": "a shear catalogue",
    "true_kappa.fits": "the convergence that lensed it",
    "scan.fits": "a continuum scan with a beam of 3 arcmin",
    "true_sky.fits": "the sky that it saw",
    "spectra.fits": "SDFITS spectra of a rotating galaxy",
    "mean.py": "the smallest plugin",
}


@consenting
def write_examples(
    out: str | Path = "examples",
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write the small simulated files on which the manual's examples run.

    Parameters
    ----------
    out : str or Path, optional
        The folder, which is made if need be.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    list of Path
        The files: a star table, a star image, a shear catalogue, a scan, spectra and a plugin.
        Those whose names start with `true_` hold the truth behind the others.

    Raises
    ------
    InputError
        If the folder has a file of one of these names with other contents. Nothing is written then.
    """
    made = simulated.stars() | simulated.image() | simulated.galaxies() | simulated.scans()
    contents = {name: _as_bytes(value) for name, value in made.items()}
    contents["mean.py"] = resources.files(__name__).joinpath("mean.py.txt").read_bytes()
    paths = [Path(out, name) for name in CONTENTS]
    outputs.require_free(p for p in paths if p.is_file() and p.read_bytes() != contents[p.name])
    for path in paths:
        # They stand for a user's raw data, which no other command may take for a result.
        atomic.put(path, contents[path.name])
    return paths


def _as_bytes(value: Table | fits.PrimaryHDU | fits.BinTableHDU) -> bytes:
    """A table as CSV, or an HDU as a FITS file."""
    if isinstance(value, Table):
        text = io.StringIO()
        value.write(text, format="ascii.csv")
        return text.getvalue().encode()
    stream = io.BytesIO()
    value.writeto(stream)
    return stream.getvalue()
