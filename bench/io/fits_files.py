"""FITS files: recognising them, opening them, and choosing an HDU."""

import contextlib
import re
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
_PATH_AND_PART = re.compile(r"(?P<path>.+)\[(?P<part>[^\]]+)\]")


def split_source(source: str | Path) -> tuple[Path, str | None]:
    """The path in `file.fits[2]` or `file.fits[NAME]`, and the part that it selects."""
    match = _PATH_AND_PART.fullmatch(str(source))
    if match is None or Path(source).exists():
        return Path(source).expanduser(), None
    return Path(match["path"]).expanduser(), match["part"].strip()


def is_fits(path: Path) -> bool:
    """Whether a file starts with a block of FITS header, as opposed to a header saved as text."""
    start = decoding.read_bytes(path, BLOCK_BYTES)
    return start.startswith(b"SIMPLE  =") and len(start) == BLOCK_BYTES and b"\n" not in start


@contextlib.contextmanager
def open_hdus(path: Path, part: str | None) -> Iterator[list[tuple[int, Any]]]:
    """The numbered HDUs of a file: all of them, or those that `part` selects."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            with _open(path) as hdus:
                yield _select(hdus, part, path)
    except InputError:
        raise
    except (OSError, TypeError, ValueError, KeyError, fits.VerifyError) as error:
        raise InputError(f"{path} cannot be read as FITS: {error}") from None


def _open(path: Path) -> fits.HDUList:
    if decoding.is_compressed(path):
        return fits.HDUList.fromstring(decoding.read_bytes(path))
    return fits.open(path, memmap=False)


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
