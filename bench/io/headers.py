"""The one sky-header reader: a map's geometry from a FITS file, a text header or a mapping."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from astropy import wcs as astropy_wcs
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from bench.core import limits
from bench.core.errors import InputError
from bench.io import decoding
from bench.io.fits_files import is_fits, open_hdus, split_source
from bench.io.sky_maps import SkyMap


def read_sky_map(source: str | Path | Mapping[str, Any] | fits.Header) -> SkyMap:
    """The celestial axes of a header, whatever other axes it has and in whichever order."""
    name = str(source) if isinstance(source, str | Path) else "the header"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        header = _read(source) if isinstance(source, str | Path) else _from_mapping(source)
        try:
            full = astropy_wcs.WCS(header)
            full.wcs.set()
            axes = sorted((full.wcs.lng + 1, full.wcs.lat + 1))
            wcs = full.sub(axes) if full.has_celestial and full.naxis > 2 else full
        except (ValueError, KeyError, RuntimeError, MemoryError) as error:
            raise InputError(f"{name} has no valid WCS: {' '.join(str(error).split())}") from None
    if not full.has_celestial:
        raise InputError(f"{name} has no celestial axes, such as CTYPE1 = 'RA---TAN'")
    sizes = [header.get(f"NAXIS{axis}") for axis in axes]
    if not all(isinstance(size, int | float) and size >= 1 for size in sizes):
        raise InputError(f"{name} needs a positive NAXIS{axes[0]} and NAXIS{axes[1]}")
    if not any(re.fullmatch(rf"(CDELT|CD\d_|PC\d_){axes[0]}", key) for key in header):
        raise InputError(f"{name} gives no pixel size: it needs CDELT{axes[0]} or a CD matrix")
    limits.PIXELS.enforce(sizes[0] * sizes[1], name)
    return SkyMap(wcs, (int(sizes[1]), int(sizes[0])))


def header_text(text: object) -> str:
    """Text as a FITS header can hold it."""
    return "".join(c if " " <= c <= "~" else "?" for c in str(text))


def _from_mapping(source: Mapping[str, Any] | fits.Header) -> fits.Header:
    if isinstance(source, fits.Header):
        return source
    return fits.Header(
        [(key, value) for key, value in source.items() if key not in ("COMMENT", "HISTORY", "")]
    )


def _read(source: str | Path) -> fits.Header:
    path, part = split_source(source)
    if is_fits(path):
        try:
            with open_hdus(path, part) as hdus:
                images = [hdu.header.copy() for _, hdu in hdus if hdu.is_image]
            if images:
                return next((h for h in images if "CTYPE1" in h and h.get("NAXIS")), images[0])
            raise InputError(f"{source} holds no image")
        except InputError:
            # A header alone, padded as in a FITS file, may lack what a whole file needs.
            if part is not None or path.stat().st_size > 1e6:
                raise
    text = decoding.read_text(path)
    lines = text.strip().split("\n")
    if len(lines) == 1:
        lines = [text[start : start + 80] for start in range(0, len(text), 80)]
    header = fits.Header()
    for line in lines:
        match = re.fullmatch(r"\s*([\w-]{1,8})\s*=\s*(.*?)\s*", line)
        if line.strip() == "END":
            break
        if match:
            key, value = match[1].upper(), re.sub('["‘’“”]', "'", match[2])
            try:
                header[key] = fits.Card.fromstring(f"{key:8}= {header_text(value)}"[:80]).value
            except (ValueError, fits.VerifyError):
                if re.match(r"NAXIS|C[DRTU]|P[CV]\d|L(ON|AT)POLE", key):
                    raise InputError(f"{source}: cannot read the line {line.strip()!r}") from None
    return header
