"""The picture beside a gridded file: the mean of its channels, as a map or as points."""

from typing import Any

import numpy as np
from astropy.io import fits
from astropy.visualization.wcsaxes import WCSAxes
from matplotlib.figure import Figure

from bench.apply.described import axes_for, draw_image
from bench.core.arrays import Array
from bench.core.units import ARCMIN_PER_DEG
from bench.io.sky.sky_maps import SkyMap, enclosing_map
from bench.report import canvas
from bench.tracks.grid.contract import Targets

_PANEL_WIDTH_INCHES = 6.4
_PANEL_HEIGHT_RANGE_INCHES = (1.0, 6.0)
_MARGIN_INCHES = 1.5
# An aspect is a panel's height over its width.
_POINTS_ASPECT = 0.6
_STRIP_ASPECT = 0.5
_UNSTRETCHED_ASPECTS = (0.1, 10)
_COLOUR_QUANTILES = (0.002, 0.9995)
_TRIAL_PIXEL_DEG = 0.1
_IMAGE_PIXELS = 800
_MOST_POINTS = 200_000
# The markers share an area, so that few are large and many are small. Both are in square points.
_AREA_OF_ALL_MARKERS = 2e5
_MARKER_AREA_RANGE = (1, 30)
_LABEL_CHARACTERS = 70
_TITLE_CHARACTERS = 90


def preview_png(
    mean: Array,
    channels: int,
    header: fits.Header,
    places: SkyMap | Targets,
    names: tuple[str, str, str],
) -> bytes:
    """A PNG of the channels' mean; `names` are of the longitude, the latitude and the value."""
    with canvas.styled():
        return canvas.png(_figure(mean.reshape(places.shape), channels, header, places, names))


def draw(
    ax: Any,
    mean: Array,
    channels: int,
    header: fits.Header,
    targets: Targets,
    names: tuple[str, str, str],
    options: dict[str, Any],
) -> Any:
    """The same on a user's axes."""
    lon_name, lat_name, value_name = names
    label = _colour_label(value_name, header, channels)
    image, sky_map = _as_image(mean.reshape(targets.shape), targets, lon_name)
    if sky_map:
        return draw_image(ax, image, sky_map.wcs, label, {"cmap": "magma"} | options)
    ax = axes_for(ax)
    ax.figure.colorbar(_draw_points(ax, image, targets, options), ax=ax, label=label)
    ax.set(xlabel=f"{lon_name} (deg)", ylabel=f"{lat_name} (deg)")
    return ax


def _as_image(
    values: Array, places: SkyMap | Targets, lon_name: str
) -> tuple[Array, SkyMap | None]:
    if isinstance(places, SkyMap):
        return values, places
    if places.nside:
        return _projected(values, places, "galactic" if lon_name == "glon" else "icrs")
    return values, places.sky_map


def _figure(
    image: Array, channels: int, header: fits.Header, places: Any, names: tuple[str, str, str]
) -> Figure:
    lon_name, lat_name, value_name = names
    image, sky_map = _as_image(image, places, lon_name)
    low, high = np.nanquantile(image, _COLOUR_QUANTILES)
    colours = {"cmap": "magma", "vmin": low, "vmax": high}

    aspect = _aspect(sky_map) if sky_map else _POINTS_ASPECT
    panel_inches = np.clip(_PANEL_WIDTH_INCHES * aspect, *_PANEL_HEIGHT_RANGE_INCHES)
    height_inches = float(panel_inches) + _MARGIN_INCHES
    figure = Figure((canvas.WIDTH_INCHES, height_inches), layout="constrained")
    if sky_map:
        axis = figure.add_subplot(axes_class=WCSAxes, wcs=sky_map.wcs)
        drawn = _draw_map(axis, image, aspect, colours)
    else:
        axis = figure.add_subplot()
        drawn = _draw_points(axis, image, places, colours)
        axis.set(xlabel=f"{lon_name} (deg)", ylabel=f"{lat_name} (deg)")

    label = _colour_label(value_name, header, channels)
    side = "bottom" if aspect < _STRIP_ASPECT else "right"
    figure.colorbar(drawn, ax=axis, label=label, location=side, shrink=0.8, aspect=35)
    title = _title(header)
    if sky_map and _is_stretched(aspect):
        title += "\nThe narrow side is stretched, so round sources look long."
    axis.set_title(title)
    return figure


def _projected(values: Array, targets: Targets, frame: str) -> tuple[Array, SkyMap]:
    """A HEALPix map as an image of the part of the sky that has values."""
    import astropy_healpix
    from astropy import units

    assert targets.pixel_deg is not None
    seen = np.flatnonzero(np.isfinite(values))
    seen = seen[:: len(seen) // _MOST_POINTS + 1]
    lon, lat = targets.lon[seen], targets.lat[seen]
    coarse = enclosing_map(lon, lat, max(targets.pixel_deg, _TRIAL_PIXEL_DEG), frame)
    pixel_deg = (max(coarse.shape) + 2) * coarse.pixel_deg / _IMAGE_PIXELS
    sky_map = enclosing_map(lon, lat, pixel_deg, frame, margin_deg=targets.pixel_deg)
    lon, lat = sky_map.centres()
    on_sky = np.isfinite(lon + lat)
    image = np.full(sky_map.shape, np.nan)
    angles = (lon[on_sky] * units.deg, lat[on_sky] * units.deg)
    image[on_sky] = values[astropy_healpix.lonlat_to_healpix(*angles, targets.nside)]
    return image, sky_map


def _aspect(sky_map: SkyMap) -> float:
    rows, columns = sky_map.shape
    return rows / columns


def _is_stretched(aspect: float) -> bool:
    flattest, tallest = _UNSTRETCHED_ASPECTS
    return not flattest < aspect < tallest


def _draw_map(axis: Any, image: Array, aspect: float, colours: dict[str, Any]) -> Any:
    shape = "auto" if _is_stretched(aspect) else "equal"
    # Pixels are picked before they are coloured, which gives the same picture sooner.
    drawn = axis.imshow(image, aspect=shape, interpolation_stage="data", **colours)
    canvas.sky_axes(axis)
    return drawn


def _draw_points(axis: Any, values: Array, targets: Targets, colours: dict[str, Any]) -> Any:
    shown = slice(None, None, len(values) // _MOST_POINTS + 1)
    lon = _unbroken(targets.lon)
    count = np.isfinite(values[shown]).sum()
    area = float(np.clip(_AREA_OF_ALL_MARKERS / count, *_MARKER_AREA_RANGE))
    drawn = axis.scatter(lon[shown], targets.lat[shown], area, values[shown], lw=0, **colours)
    axis.invert_xaxis()
    return drawn


def _unbroken(lon: Array) -> Array:
    """Longitudes from 0 to 360 or from -180 to 180, whichever keeps the field in one piece."""
    from_zero = lon % 360
    about_zero = (from_zero + 180) % 360 - 180
    return min(from_zero, about_zero, key=lambda angles: np.nanmax(angles) - np.nanmin(angles))


def _colour_label(value_name: str, header: fits.Header, channels: int) -> str:
    label = value_name
    if "BUNIT" in header:
        label += f" ({header['BUNIT']})"
    if channels > 1:
        label += f", mean of {channels} channels"
    return canvas.short(label, _LABEL_CHARACTERS)


def _title(header: fits.Header) -> str:
    fwhm_arcmin = ARCMIN_PER_DEG * header["KFWHM"]
    title = f"{header['METHOD']}, {header['KERNEL']} of FWHM {fwhm_arcmin:.3g} arcmin"
    return canvas.short(title, _TITLE_CHARACTERS)
