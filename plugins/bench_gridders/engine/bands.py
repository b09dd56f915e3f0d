"""A buffer that deals samples into bands of latitude.

A chunk in arrival order is spread thinly over a large map, and visits every target for a handful of
samples. A chunk from one band is as dense as one on a small map, and is gridded as fast.
"""

from collections.abc import Iterator

import numpy as np

from bench import Array, compiled, inlined

# The fields of a sample's record.
_LON, _LAT, _VALUE, _WEIGHT = range(4)
_RECORD_LENGTH = 4
# A power of two, so that a mask of bits finds a record's place in its page.
_PAGE_RECORDS = 4096
# They take 200 MB.
_MOST_PAGES = 1536
_SAMPLES_PER_TARGET = 12
_TARGETS_PER_BAND = 16_000
_MOST_BANDS = 128
_BATCH_SAMPLES = 512
# The band of a free page, and of a sample that is beyond all bands.
_NO_BAND = -1


class Bands:
    """It holds about a dozen samples for each target, in 200 MB at most.

    Parameters
    ----------
    south, north : float
        The latitudes, in degrees, beyond which samples are dropped.
    targets : int
        The number of targets, which decides that of the bands and of the pages.
    """

    def __init__(self, south: float, north: float, targets: int) -> None:
        bands = min(targets // _TARGETS_PER_BAND + 1, _MOST_BANDS)
        full_pages = _SAMPLES_PER_TARGET * targets // _PAGE_RECORDS
        pages = min(full_pages + bands, _MOST_PAGES)
        self._south = south
        self._bands_per_degree = bands / (north - south)
        self._pages = np.empty((pages, _PAGE_RECORDS, _RECORD_LENGTH))
        self._owners = np.full(pages, _NO_BAND)
        # Each band's next free record; at a page's start, the band has no page with room.
        self._next_records = np.zeros(bands, np.int64)

    def deal(self, lon: Array, lat: Array, values: Array, weights: Array) -> tuple[int, int]:
        """Take samples until full: how many were taken, and how many of those were missing."""
        return _deal(
            lon=lon,
            lat=lat,
            values=values,
            weights=weights,
            south=self._south,
            bands_per_degree=self._bands_per_degree,
            next_records=self._next_records,
            owners=self._owners,
            records=self._pages.reshape(-1, _RECORD_LENGTH),
            places=np.empty(_BATCH_SAMPLES, np.int64),
        )

    def drain(self, size: int) -> Iterator[list[Array]]:
        """Chunks of up to `size` samples, as lists of pages of (lon, lat, value, weight) records.

        They are views, valid until the next deal.
        """
        pages_per_chunk = size // _PAGE_RECORDS
        for band, next_record in enumerate(self._next_records):
            pages = [self._pages[page] for page in np.flatnonzero(self._owners == band)]
            in_unfilled_page = next_record % _PAGE_RECORDS
            if in_unfilled_page:
                pages[-1] = pages[-1][:in_unfilled_page]
            for first in range(0, len(pages), pages_per_chunk):
                yield pages[first : first + pages_per_chunk]
        self._owners[:] = _NO_BAND
        self._next_records[:] = 0


@compiled
def _deal(
    lon: Array,
    lat: Array,
    values: Array,
    weights: Array,
    south: float,
    bands_per_degree: float,
    next_records: Array,
    owners: Array,
    records: Array,
    places: Array,
) -> tuple[int, int]:
    """`Bands.deal`. `places` is room for a batch's bands, which then give way to its records."""
    free_page = 0
    while free_page < len(owners) and owners[free_page] != _NO_BAND:
        free_page += 1
    missing = 0
    # Places are found for a batch before anything is moved, so that the moves can overlap.
    for start in range(0, len(lon), len(places)):
        count = min(len(places), len(lon) - start)
        for j in range(count):
            height = (lat[start + j] - south) * bands_per_degree
            places[j] = np.int64(height) if 0 <= height < len(next_records) else _NO_BAND
        taken, free_page = _claim_records(places, count, next_records, owners, free_page)
        for j in range(taken):
            if places[j] < 0:
                continue
            # Unsigned indices spare the test for negative ones.
            i = np.uint64(start + j)
            record = records[np.uint64(places[j])]
            value = values[i]
            weight = weights[i] if len(weights) else 1.0
            record[_LON] = lon[i]
            record[_LAT] = lat[i]
            record[_VALUE] = value
            record[_WEIGHT] = weight
            if not abs(weight * value) < np.inf:
                missing += 1
        if taken < len(places):
            return start + taken, missing
    return len(lon), missing


@inlined
def _claim_records(
    places: Array, count: int, next_records: Array, owners: Array, free_page: int
) -> tuple[int, int]:
    """Replace bands by records while pages last: how many were, and the next free page."""
    for j in range(count):
        band = places[j]
        if band < 0:
            continue
        record = next_records[np.uint64(band)]
        place_in_page = record & (_PAGE_RECORDS - 1)
        if place_in_page == 0:
            if free_page == len(owners):
                return j, free_page
            owners[free_page] = band
            record = free_page * _PAGE_RECORDS
            free_page += 1
        places[j] = record
        next_records[np.uint64(band)] = record + 1
    return count, free_page
