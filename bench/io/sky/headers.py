"""The one sky-header reader: a map's geometry from a FITS file, a text header or a mapping."""

import contextlib
import numbers
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy import wcs as astropy_wcs
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from bench.core import calls, limits
from bench.core.errors import InputError
from bench.io import decoding
from bench.io.fits_files import header_text, is_fits, open_hdus
from bench.io.memory import given
from bench.io.sky.sky_maps import SkyMap, recentred
from bench.io.sources import Source, split_source

_CARD_CHARACTERS = 80
_LARGEST_BARE_HEADER_BYTES = 1e6
_CARD = re.compile(r"\s*(?P<key>[\w-]{1,8})\s*=\s*(?P<value>.*?)\s*")
_GEOMETRY_KEY = re.compile(r"NAXIS|C[DRTU]|P[CV]\d|L(ON|AT)POLE")
_NUMERIC_KEY = re.compile(r"(CRVAL|CRPIX|CDELT|CROTA|(CD|PC)\d_)(?P<axis>\d)")
_OTHER_QUOTES = re.compile('["‘’“”]')


def read_sky_map(source: Source, *, lookup_tables: Sequence[Any] = ()) -> SkyMap:
    """The celestial axes of a header, whatever other axes it has and in whichever order.

    Parameters
    ----------
    source : path, Header, WCS, mapping, HDU, NDData or SkyMap
        A file is FITS, or text with lines of `KEY = value`. Of several images the first with a WCS
        is used, unless `file.fits[2]` or `file.fits[NAME]` selects an HDU. A `WCS` needs its
        `pixel_shape`.
    lookup_tables : sequence of HDU, optional
        Those of a distortion that the header refers to, as HST's does.

    Returns
    -------
    SkyMap
        The WCS and the size of the two celestial axes.

    Raises
    ------
    InputError
        If the header cannot be read; lacks celestial axes, their lengths or a pixel size; has no
        number where they need one; or describes more pixels than `BENCH_MAX_PIXELS`.
    """
    if isinstance(source, SkyMap):
        return source
    name = str(source) if isinstance(source, str | Path) else "the header"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        header, unreadable = _with_numbers(_header_in(source))
        wcs, x_axis, y_axis = _celestial_wcs(header, lookup_tables, name)

    for axis in (x_axis, y_axis):
        if axis in unreadable:
            raise InputError(f"{name}: {unreadable[axis]} is not a number")
    columns = header.get(f"NAXIS{x_axis}")
    rows = header.get(f"NAXIS{y_axis}")
    if not all(isinstance(size, int | float | np.number) and size >= 1 for size in (columns, rows)):
        raise InputError(f"{name} needs a positive NAXIS{x_axis} and NAXIS{y_axis}")
    limits.PIXELS.enforce(float(columns) * float(rows), name)
    for axis in (x_axis, y_axis):
        if not any(re.fullmatch(rf"(CDELT|CD\d_|PC\d_){axis}", key) for key in header):
            raise InputError(f"{name} gives no pixel size: it needs CDELT{axis} or a CD matrix")
    return recentred(SkyMap(wcs, (int(rows), int(columns))))


def _with_numbers(original: fits.Header) -> tuple[fits.Header, dict[int, str]]:
    """A copy with numbers for quoted ones, and by axis the keywords left out for holding none.

    wcslib would silently take its default for either kind.
    """
    header = original.copy()
    unreadable = {}
    for key in dict.fromkeys(original):
        match = _NUMERIC_KEY.fullmatch(key)
        if match is None:
            continue
        with contextlib.suppress(ValueError, fits.VerifyError):
            if isinstance(header[key], str):
                header[key] = float(header[key])
            if isinstance(header[key], numbers.Real):
                continue
        unreadable[int(match["axis"])] = key
        del header[key]
    return header, unreadable


def _celestial_wcs(header: fits.Header, tables: Sequence[Any], name: str) -> tuple[Any, int, int]:
    """The WCS of the two celestial axes, and their numbers in the header, the lower first."""
    try:
        full = astropy_wcs.WCS(header, fits.HDUList([fits.PrimaryHDU(), *tables]))
        full.wcs.set()
        x_axis, y_axis = sorted((full.wcs.lng + 1, full.wcs.lat + 1))
        wcs = full.sub([x_axis, y_axis]) if full.has_celestial and full.naxis > 2 else full
    except (ValueError, KeyError, RuntimeError, MemoryError) as error:
        one_line = " ".join(str(error).split())
        raise InputError(f"{name} has no valid WCS: {one_line}") from None
    if not full.has_celestial:
        cure = "; HEALPix pixels are chosen with `nside`" if "NSIDE" in header else ""
        raise InputError(f"{name} has no celestial axes, such as CTYPE1 = 'RA---TAN'{cure}")
    return wcs, x_axis, y_axis


def _header_in(source: Source) -> fits.Header:
    if isinstance(source, fits.Header):
        return source
    if isinstance(source, astropy_wcs.WCS):
        if source.pixel_shape is None:
            raise InputError("the WCS does not say how large the map is; set its pixel_shape")
        header = source.to_header(relax=True)
        header.update({f"NAXIS{n}": size for n, size in enumerate(source.pixel_shape, start=1)})
        return header
    if isinstance(source, Mapping):
        return _from_mapping(source)
    if isinstance(source, str | Path):
        return _from_file(source)
    return _from_fits(given(source, "the header"))


def _from_mapping(source: Mapping[str, Any]) -> fits.Header:
    cards = [(key, value) for key, value in source.items() if key not in ("COMMENT", "HISTORY", "")]
    try:
        return fits.Header(cards)
    except ValueError as error:
        raise InputError(f"the header cannot be read: {error}") from None


@calls.within()
def _from_file(source: str | Path) -> fits.Header:
    path, part = split_source(source)
    if is_fits(source):
        try:
            return _from_fits(source)
        except InputError:
            # A header alone, padded as in a FITS file, may lack what a whole file needs.
            size = Path(decoding.plain_file(path)).stat().st_size
            if part is not None or size > _LARGEST_BARE_HEADER_BYTES:
                raise
    return _from_text(decoding.read_text(path), source)


def _from_fits(source: Source) -> fits.Header:
    """The header of the first image with a WCS, or else of the first image."""
    with open_hdus(source) as hdus:
        headers = [hdu.header.copy() for hdu in hdus.values() if hdu.is_image]
    if not headers:
        raise InputError(f"{source} holds no image")
    for header in headers:
        if "CTYPE1" in header and header.get("NAXIS"):
            return header
    return headers[0]


def _from_text(text: str, source: str | Path) -> fits.Header:
    """The header in lines or in unbroken cards. Only those of the geometry must be readable."""
    lines = text.strip().split("\n")
    if len(lines) == 1:
        starts = range(0, len(text), _CARD_CHARACTERS)
        lines = [text[start : start + _CARD_CHARACTERS] for start in starts]
    header = fits.Header()
    for line in lines:
        if line.strip() == "END":
            break
        match = _CARD.fullmatch(line)
        if not match:
            continue
        key = match["key"].upper()
        value = header_text(_OTHER_QUOTES.sub("'", match["value"]))
        card = f"{key:8}= {value}"
        try:
            header[key] = fits.Card.fromstring(card[:_CARD_CHARACTERS]).value
        except (ValueError, fits.VerifyError):
            if _GEOMETRY_KEY.match(key):
                raise InputError(f"{source}: cannot read the line {line.strip()!r}") from None
    return header
