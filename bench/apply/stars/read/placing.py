"""Where a table's rows lie in an image's own pixels."""

import contextlib
import re
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.io import fits

from bench.apply.stars.read.positions import counts_from_parent, pixel_pair, pixel_positions
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.columns import sky_columns
from bench.io.sky.headers import read_sky_map
from bench.io.sky.sky_maps import sized_header
from bench.io.tables.table import InputTable

_LOOKUP_KEY = re.compile(r"(CPDIS|CPERR|DP\d|D2IM|AXISCORR).*")


class Placement(NamedTuple):
    """An image's header, if it has one, and the HDUs of its distortion."""

    header: Any = None
    lookup_tables: tuple[Any, ...] = ()

    @property
    def origin(self) -> Array:
        """The x and y of the image's first pixel in its parent, counted from 0."""
        cards = self.header or {}
        if cards.get("CTYPE1A") == "LINEAR" and "CRVAL1A" in cards:
            return np.array([cards[f"CRVAL{n}A"] + 1 - cards.get(f"CRPIX{n}A", 1) for n in (1, 2)])
        return -np.array([cards.get("LTV1", 0), cards.get("LTV2", 0)], float)

    def pixels_of(self, table: InputTable, unit_deg: float | None) -> Array:
        """The (n, 2) positions of its rows, counted from 1."""
        if (pixels := pixel_positions(table)) is not None:
            pair = pixel_pair(table)
            return pixels - self.origin if pair and counts_from_parent(pair) else pixels
        if "CTYPE1" not in (self.header or {}) or not sky_columns.usual_sky_names(table):
            raise InputError(
                f"{table.source} needs columns x and y, or RA and Dec if the image has a WCS"
            )
        columns = sky_columns.find_sky_columns(table, None, None, ("RA", "Dec"), unit_deg)
        sky_map = read_sky_map(self.header, lookup_tables=self.lookup_tables)
        return np.column_stack(sky_map.to_pixels(*columns.read(table, sky_map.frame))) + 1

    def essentials(self) -> Self:
        """With only what is needed to find positions on the image later."""
        header = fits.Header()
        if self.header is not None and self.header.get("NAXIS") == 2:
            with contextlib.suppress(InputError):
                header = sized_header(read_sky_map(self.header, lookup_tables=self.lookup_tables))
                header.extend(c for c in self.header.cards if _LOOKUP_KEY.fullmatch(c.keyword))
            if self.origin.any():
                header["LTV1"], header["LTV2"] = -self.origin
        return self._replace(header=header or None)
