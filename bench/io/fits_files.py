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
from bench.io.sources import InMemory, Source, split_source

BLOCK_BYTES = 2880
"""A FITS file is made of blocks of this size."""


def is_fits(source: Source) -> bool:
    """Whether it has HDUs. A file must start with a block of header, not with one saved as text."""
    if isinstance(source, InMemory):
        return bool(source.hdus)
    path, _ = split_source(source)
    if path.is_dir():
        return False
    start = decoding.read_bytes(path, BLOCK_BYTES)
    return start.startswith(b"SIMPLE  =") and len(start) == BLOCK_BYTES and b"\n" not in start


def header_text(text: object) -> str:
    """Text as a FITS header can hold it."""
    return "".join(character if " " <= character <= "~" else "?" for character in str(text))


def is_image(hdu: Any) -> bool:
    """Whether an HDU has pixels along two axes or more."""
    return hdu.is_image and hdu.header.get("NAXIS", 0) >= 2


@contextlib.contextmanager
def open_hdus(source: Source, *, whole: bool = False) -> Iterator[dict[int, Any]]:
    """By their numbers, the HDUs that `file.fits[2]` selects; all without that, or if `whole`."""
    if isinstance(source, InMemory):
        yield dict(enumerate(source.hdus))
        return
    path, part = split_source(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            with fits.open(Path(decoding.plain_file(path)), memmap=False, uint=True) as hdus:
                yield dict(enumerate(hdus)) if whole or part is None else _select(hdus, part, path)
    except InputError:
        raise
    except (OSError, TypeError, ValueError, KeyError, fits.VerifyError) as error:
        raise InputError(f"{path} cannot be read as FITS: {error}") from None


def _select(hdus: fits.HDUList, part: str, path: Path) -> dict[int, Any]:
    chosen = {n: hdu for n, hdu in enumerate(hdus) if part.upper() in (str(n), hdu.name.upper())}
    if not chosen:
        held = listing(f"{number} {hdu.name}".strip() for number, hdu in enumerate(hdus))
        raise InputError(f"{path} has no HDU {part}. It has: {held}.")
    return chosen
