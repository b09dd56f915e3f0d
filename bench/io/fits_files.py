"""FITS files: recognising them, opening them, and choosing an HDU."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from bench.core.errors import InputError, listing
from bench.io import decoding

BLOCK_BYTES = 2880
"""A FITS file is made of blocks of this size."""


def is_fits(path: Path) -> bool:
    """Whether a file starts with a block of FITS header, as opposed to a header saved as text."""
    if path.is_dir():
        return False
    start = decoding.read_bytes(path, BLOCK_BYTES)
    return start.startswith(b"SIMPLE  =") and len(start) == BLOCK_BYTES and b"\n" not in start


@contextlib.contextmanager
def open_hdus(path: Path, part: str | None) -> Iterator[list[tuple[int, Any]]]:
    """The numbered HDUs of a file: all of them, or those that `part` selects."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            with fits.open(Path(decoding.plain_file(path)), memmap=False, uint=True) as hdus:
                yield _select(hdus, part, path)
    except InputError:
        raise
    except (OSError, TypeError, ValueError, KeyError, fits.VerifyError) as error:
        raise InputError(f"{path} cannot be read as FITS: {error}") from None


def _select(hdus: fits.HDUList, part: str | None, path: Path) -> list[tuple[int, Any]]:
    numbered = list(enumerate(hdus))
    chosen = [
        (number, hdu)
        for number, hdu in numbered
        if part is None or part.upper() in (str(number), hdu.name.upper())
    ]
    if not chosen:
        held = listing(f"{number} {hdu.name}".strip() for number, hdu in numbered)
        raise InputError(f"{path} has no HDU {part}. It has: {held}.")
    return chosen
