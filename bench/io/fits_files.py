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


def split_source(source: str | Path) -> tuple[Path, str | None]:
    """The path in `file.fits[2]` or `file.fits[NAME]`, and the part that it selects."""
    match = re.fullmatch(r"(.+)\[([^\]]+)\]", str(source))
    if match is None or Path(source).exists():
        return Path(source).expanduser(), None
    return Path(match[1]).expanduser(), match[2].strip()


def is_fits(path: Path) -> bool:
    start = decoding.read_bytes(path, 2880)
    return start.startswith(b"SIMPLE  =") and len(start) == 2880 and b"\n" not in start


@contextlib.contextmanager
def open_hdus(path: Path, part: str | None) -> Iterator[list[tuple[int, Any]]]:
    """The numbered HDUs of a file: all of them, or those that `part` selects."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            packed = decoding.is_compressed(path)
            with (
                fits.HDUList.fromstring(decoding.read_bytes(path))
                if packed
                else fits.open(path, memmap=False)
            ) as hdus:
                numbered = list(enumerate(hdus))
                chosen = [
                    (number, hdu)
                    for number, hdu in numbered
                    if part is None or part.upper() in (str(number), hdu.name.upper())
                ]
                if not chosen:
                    held = listing(f"{number} {hdu.name}".strip() for number, hdu in numbered)
                    raise InputError(f"{path} has no HDU {part}. It has: {held}.")
                yield chosen
    except InputError:
        raise
    except (OSError, TypeError, ValueError, KeyError, fits.VerifyError) as error:
        raise InputError(f"{path} cannot be read as FITS: {error}") from None
