"""What a file says in keywords or in its own words, as the columns that SDFITS would have."""

import re
from dataclasses import replace

from bench.io.columns import layouts, sky_columns
from bench.io.fits_files import is_fits, open_hdus
from bench.io.sky.images import pixels_of
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.table import InputTable, plain_name, table_in_memory

_AS_COLUMNS = f"{layouts.STATES}|{layouts.GROUPING_KEYWORDS}"
_ON_THE_SKY = r"RA|DEC|.LON|.LAT"


def with_keywords(table: InputTable) -> InputTable:
    """The table with those keywords as columns that can set one file's rows apart from others'."""
    if not table.length:
        return table
    # A header may be an image's, whose centre is no row's position unless rows have offsets.
    axes = [
        f"CRVAL{number}"
        for number, kind in sky_columns.sdfits_axes(table).items()
        if not re.fullmatch(_ON_THE_SKY, kind) or table.match([f"CDELT{number}"])
    ]
    for key, written in table.keywords.items():
        value = selection.as_value(written)
        is_wanted = key in axes or re.fullmatch(_AS_COLUMNS, plain_name(key))
        if is_wanted and value is not None and not table.match([key]):
            table = table.with_constant(key, value)
    return _with_fast_axis(table)


def single_spectrum(source: Source) -> InputTable | None:
    """As one row, a FITS image whose celestial axes have one pixel; None for any other file."""
    if not is_fits(source):
        return None
    with open_hdus(source) as hdus:
        hdu, *others = hdus.values()
        if not (hdu.is_image and hdu.size) or any(not other.is_image for other in others):
            return None
        header = hdu.header
        kinds = {n: str(header.get(f"CTYPE{n}", "")).partition("-")[0] for n in range(1, 5)}
        on_sky = [n for n, kind in kinds.items() if re.fullmatch(_ON_THE_SKY, kind.upper())]
        if len(on_sky) != 2 or any(header.get(f"NAXIS{n}", 1) > 1 for n in on_sky):
            return None
        spectrum = pixels_of(hdu, source).reshape(1, *hdu.shape)
    table = replace(table_in_memory(str(source), ["DATA"], [""], [spectrum]), keywords=header)
    for key in (f"{stem}{number}" for number in on_sky for stem in ("CRVAL", "CDELT")):
        if key in header:
            table = table.with_constant(key, header[key])
    return table


def _with_fast_axis(table: InputTable) -> InputTable:
    first, step, usual_unit = layouts.FAST_AXIS
    if table.match(["CRVAL1"]) or not (table.match([first]) and table.match([step])):
        return table
    for key, name in (("CRVAL1", first), ("CDELT1", step)):
        table = table.with_column(key, name, table.unit(name) or usual_unit)
    return replace(table, keywords={**table.keywords, "CTYPE1": "FREQ", "CRPIX1": 1.0})
