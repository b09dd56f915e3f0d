"""A map's geometry on the sky, and the plain maps that skybench lays out itself."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core import limits, sphere
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.units import degrees

if TYPE_CHECKING:
    from astropy.io import fits

_CELESTIAL_KEY = re.compile(
    r"C(RPIX|RVAL|DELT|TYPE|UNIT)\d|(PC|CD|PV|PS)\d_\d+|L(ON|AT)POLE|RADESYS|EQUINOX|[AB]P?_.*"
)
_ROUND_TRIP_PIXELS = 1e-3
_BATCH_PIXELS = 1 << 20
_POLE_DEG = 90 - 1e-9
"""From this latitude on, a longitude means nothing and need not survive a round trip."""
_UNBOUNDED = ("TAN", "STG")
"""Projections whose whole plane is on the sky, so that no pixel needs checking."""
_WRAPPING = ("CAR", "CEA", "MER", "CYP", "CSC")
"""Projections in which a map may rightly run on past the seam in longitude."""
_EVEN_IN_LONGITUDE = ("CAR", "CEA", "MER")
_ZENITHAL = ("TAN", "STG", "ZEA")

_WIDEST_TAN_RADIUS_DEG = 10
_WIDEST_ZEA_RADIUS_DEG = 80
_EQUATORIAL_BAND_DEG = 35
"""A wide field within this latitude of the equator is little distorted by CAR."""
_ROUNDING_PIXELS = 1e-6
"""Keeps an extent of a whole number of pixels from being rounded down."""


@dataclass(frozen=True)
class SkyMap:
    """The two celestial axes of an image.

    `read_sky_map` makes one from a header, and `plain_map` from a centre and a pixel size.

    Parameters
    ----------
    wcs : astropy.wcs.WCS
        With exactly the two celestial axes, in either order.
    shape : tuple of int
        As an array: (rows, columns), which is (NAXIS2, NAXIS1).
    """

    wcs: Any
    shape: tuple[int, int]

    @property
    def pixel_deg(self) -> float:
        """The longer side of a pixel at the reference point, in degrees."""
        from astropy.wcs import utils

        return float(utils.proj_plane_pixel_scales(self.wcs).max())

    @property
    def frame(self) -> Any:
        """astropy's coordinate frame or its name, or None where the axes name none."""
        if self.wcs.wcs.lngtyp == "SLON":
            return "supergalactic"
        if self.wcs.wcs.lngtyp == "ELON":
            return "barycentricmeanecliptic"
        try:
            from astropy.wcs import utils

            return utils.wcs_to_celestial_frame(self.wcs)
        except ValueError:
            return None

    def header(self) -> "fits.Header":
        """The WCS as FITS keywords.

        Returns
        -------
        astropy.io.fits.Header
            A new header of the celestial axes alone, without the NAXIS keywords, to which a third
            axis can be added. A template's date, site and spectral frame are left out.
        """
        cards = self.wcs.to_header(relax=True).cards
        from astropy.io import fits

        return fits.Header([card for card in cards if _CELESTIAL_KEY.fullmatch(card.keyword)])

    def centres(self) -> tuple[Array, Array]:
        """The position of each pixel's centre.

        Returns
        -------
        lon, lat : ndarray
            (rows, columns) in degrees, NaN for a pixel that is off the sky.
        """
        rows, columns = self.shape
        pixels = rows * columns
        lon = np.empty(pixels)
        lat = np.empty(pixels)
        for start in range(0, pixels, _BATCH_PIXELS):
            stop = min(start + _BATCH_PIXELS, pixels)
            y, x = np.divmod(np.arange(start, stop), columns)
            lon[start:stop], lat[start:stop] = self._on_sky(x, y)
        return lon.reshape(self.shape), lat.reshape(self.shape)

    def to_world(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The positions on the sky of pixel coordinates.

        Parameters
        ----------
        x, y : ndarray
            Columns and rows of one shape, which are 0 at the centre of the first pixel.

        Returns
        -------
        lon, lat : ndarray
            In degrees in the map's frame, of the same shape.
        """
        world = self.wcs.all_pix2world(x, y, 0)
        return world[self.wcs.wcs.lng], world[self.wcs.wcs.lat]

    def to_pixels(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """The pixel coordinates of positions on the sky, which may lie outside the map.

        Parameters
        ----------
        lon, lat : ndarray
            In degrees in the map's frame, of one shape.

        Returns
        -------
        x, y : ndarray
            Zero-based columns and rows; NaN where the projection has no place for a position.
        """
        world = (lon, lat) if self.wcs.wcs.lng == 0 else (lat, lon)
        x, y = self.wcs.all_world2pix(*world, 0, quiet=True)
        return x, y

    def pixel_indices(self, lon: Array, lat: Array) -> Array:
        """The flat index of the pixel that holds each position.

        Parameters
        ----------
        lon, lat : ndarray
            In degrees in the map's frame, of one shape.

        Returns
        -------
        ndarray
            Integers of the same shape: row * columns + column, or -1 outside the map.
        """
        rows, columns = self.shape
        x, y = self.to_pixels(lon, lat)
        column = np.floor(x + 0.5)
        row = np.floor(y + 0.5)
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        return np.where(inside, row * columns + column, -1).astype(np.int64)

    def _on_sky(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Like `to_world`, but both are NaN for any pixel beyond the edge of the projection."""
        lon, lat = self.to_world(x, y)
        off_sky = np.isnan(lon + lat)
        first_ctype = self.wcs.wcs.ctype[0]
        projection = first_ctype[5:8]
        if projection not in _UNBOUNDED + _WRAPPING and not self.wcs.has_distortion:
            # Beyond its edge a projection may repeat the sky instead of giving NaN.
            back_x, back_y = self.to_pixels(lon, lat)
            stray = np.hypot(back_x - x, back_y - y) > _ROUND_TRIP_PIXELS
            off_sky |= stray & (np.abs(lat) < _POLE_DEG)
        return np.where(off_sky, np.nan, lon), np.where(off_sky, np.nan, lat)


def sized_header(sky_map: SkyMap, *other_lengths: int) -> "fits.Header":
    """The map's WCS with the lengths of its axes, and of any further ones, as a template needs."""
    lengths = (*reversed(sky_map.shape), *other_lengths)
    header = sky_map.header()
    header["NAXIS"] = len(lengths)
    header.update({f"NAXIS{number}": length for number, length in enumerate(lengths, start=1)})
    return header


def plain_map(
    centre: tuple[float, float],
    shape: tuple[int, int],
    pixel_deg: float,
    *,
    projection: str = "TAN",
    frame: str | None = "icrs",
    offset: tuple[float, float] = (0.0, 0.0),
) -> SkyMap:
    """A map with square pixels, north up and east left.

    Parameters
    ----------
    centre : tuple of float
        The longitude and latitude of the projection's reference point, in degrees.
    shape : tuple of int
        (rows, columns).
    pixel_deg : float or Quantity
        A pixel's side at the reference point, in degrees.
    projection : str
        A FITS projection code, such as "TAN", "STG", "ZEA" or "CAR".
    frame : str or None
        "icrs", "fk4" or "galactic". Anything else, and None, is labelled as ICRS.
    offset : tuple of float
        The x and y of the map's middle, in pixels from the reference point.

    Returns
    -------
    SkyMap

    Raises
    ------
    InputError
        If the centre is not on the sky, the pixel's side is 0 or not finite, the projection is
        unknown, or the map has more pixels than `BENCH_MAX_PIXELS`.
    """
    centre = degrees(centre[0], "centre"), degrees(centre[1], "centre", signed=True)
    pixel_deg = degrees(pixel_deg, "pixel_deg")
    if not np.isfinite([*centre, *offset, pixel_deg]).all() or not pixel_deg:
        raise InputError(
            f"a map needs a finite centre and offset, and a pixel size other than 0: "
            f"got {centre}, {offset} and {pixel_deg}"
        )
    rows, columns = shape
    offset_x, offset_y = offset
    limits.PIXELS.enforce(rows * columns, f"a map with pixels of {3600 * pixel_deg:.3g} arcsec")
    from astropy.wcs import WCS

    wcs = WCS(naxis=2)
    axes = ("GLON", "GLAT") if frame == "galactic" else ("RA--", "DEC-")
    wcs.wcs.ctype = [f"{axis}-{projection}" for axis in axes]
    wcs.wcs.crval = centre
    wcs.wcs.cdelt = (-pixel_deg, pixel_deg)
    wcs.wcs.crpix = ((columns + 1) / 2 - offset_x, (rows + 1) / 2 - offset_y)
    # Keeps north up also for a map that is centred on the pole.
    wcs.wcs.lonpole = 180.0 if projection in _ZENITHAL else np.nan
    if frame != "galactic":
        wcs.wcs.radesys = "FK4" if frame == "fk4" else "ICRS"
    try:
        wcs.wcs.set()
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"there is no {projection} map around {centre}: {cause}") from None
    wcs.pixel_shape = int(columns), int(rows)
    return SkyMap(wcs, (int(rows), int(columns)))


def recentred(sky_map: SkyMap) -> SkyMap:
    """The same pixels, with the reference point of a wide cylindrical map moved to its middle.

    wcslib places nothing that is over 180 degrees of longitude from that point.
    """
    wcs = sky_map.wcs.deepcopy()
    lon, lat = wcs.wcs.lng, wcs.wcs.lat
    scales = wcs.pixel_scale_matrix
    is_upright = not (wcs.wcs.crval[lat] or scales[0, 1] or scales[1, 0] or wcs.has_distortion)
    if wcs.wcs.ctype[lon][5:8] not in _EVEN_IN_LONGITUDE or not is_upright:
        return sky_map
    length = sky_map.shape[::-1][lon]
    shift = (length + 1) / 2 - wcs.wcs.crpix[lon]
    if (abs(shift) + (length - 1) / 2) * abs(scales[lon, lon]) > 180:
        wcs.wcs.crpix[lon] += shift
        turn = shift * scales[lon, lon] * np.sign(wcs.wcs.latpole)
        wcs.wcs.crval[lon] = (wcs.wcs.crval[lon] + turn) % 360
        wcs.wcs.set()
    return SkyMap(wcs, sky_map.shape)


def undistorted(sky_map: SkyMap) -> SkyMap:
    """The map without its SIP polynomials, which no reader takes beside a third axis."""
    wcs = sky_map.wcs.deepcopy()
    wcs.sip = None
    wcs.wcs.ctype = [ctype.removesuffix("-SIP") for ctype in wcs.wcs.ctype]
    return SkyMap(wcs, sky_map.shape)


def enclosing_map(
    lon: Array,
    lat: Array,
    pixel_deg: float,
    frame: str | None,
    margin_deg: float = 0.0,
    *,
    conformal: bool = False,
) -> SkyMap:
    """The smallest plain map that holds these positions, in a projection to suit their spread."""
    centre = sphere.mean_direction(lon, lat)
    least_cosine = np.nanmin(sphere.unit_vectors(lon, lat) @ sphere.unit_vectors(*centre))
    radius_deg = np.degrees(np.arccos(np.clip(least_cosine, -1, 1))) + margin_deg
    projection = _suitable_projection(radius_deg, lat, conformal)
    if projection == "CAR":
        centre = (_opposite_widest_gap(lon), 0.0)

    # In a map of one pixel, pixel coordinates count from the reference point.
    trial = plain_map(centre, (1, 1), pixel_deg, projection=projection, frame=frame)
    pixels = np.array(trial.to_pixels(lon, lat))
    margin_pixels = margin_deg / pixel_deg
    low = np.nanmin(pixels, axis=1) - margin_pixels
    high = np.nanmax(pixels, axis=1) + margin_pixels
    if projection == "CAR":
        edge_of_sky = np.array([180, 90]) / pixel_deg - 0.5
        low = np.maximum(low, -edge_of_sky)
        high = np.minimum(high, edge_of_sky)
    width, height = np.maximum(high - low, 0) + _ROUNDING_PIXELS
    shape = (int(height) + 1, int(width) + 1)
    middle = tuple((low + high) / 2)
    return plain_map(centre, shape, pixel_deg, projection=projection, frame=frame, offset=middle)


def _suitable_projection(radius_deg: float, lat: Array, conformal: bool) -> str:
    if radius_deg < _WIDEST_TAN_RADIUS_DEG:
        return "TAN"
    if conformal:
        return "STG"
    equatorial = np.nanmax(np.abs(lat)) < _EQUATORIAL_BAND_DEG
    if radius_deg < _WIDEST_ZEA_RADIUS_DEG and not equatorial:
        return "ZEA"
    return "CAR"


def _opposite_widest_gap(lon: Array) -> float:
    """The central longitude that puts a map's seam in the widest gap between the positions."""
    circle = np.sort(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(circle, append=circle[0] + 360)
    middle_of_gap = circle[gaps.argmax()] + gaps.max() / 2
    return float((middle_of_gap + 180) % 360)
