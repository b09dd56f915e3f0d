"""The part of a user's file that a ranking needs, kept in the run's folder for its datasets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.table import Table

from bench.io.write.outputs import replacing

FORMAT = 3
"""Format 2 lacks a scan's lines and drifts, and 1 also the smooth parts of its sky."""


def write_extract(
    folder: Path, number: int, cards: Mapping[str, Any], windows: Sequence[Table]
) -> Path:
    """A FITS file with a table for each window of the sky. The same data give the same bytes."""
    primary = fits.PrimaryHDU()
    primary.header.update({"FORMAT": FORMAT, **cards})
    path = folder / f"extract-{number}.fits"
    with replacing(path) as scratch:
        fits.HDUList([primary, *map(fits.table_to_hdu, windows)]).writeto(scratch, overwrite=True)
    return path.resolve()
