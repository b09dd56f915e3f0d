"""The picture beside a mass map: convergence and aperture mass, each with its B-mode null test."""

from typing import Any

import numpy as np
from astropy.table import Table
from astropy.visualization.wcsaxes import WCSAxes
from matplotlib import colormaps, patheffects
from matplotlib.figure import Figure

from bench.apply.described import draw_image
from bench.core.arrays import Array
from bench.io.sky.sky_maps import SkyMap
from bench.report import canvas

_WIDTH_INCHES = 10
_PANELS_WIDTH_INCHES = 7.6
_PANELS_HEIGHT_RANGE_INCHES = (3, 11)
_WIDE_ASPECT = 1.5
_TITLE_INCHES = 0.8
_COUNTS_INCHES = 2.6
_TITLE_CHARACTERS = 90
_ALARM_COLOUR = "#b2182b"
# The few highest pixels saturate, so that one cluster does not wash out the rest.
_COLOUR_QUANTILE = 0.999


def preview_png(
    images: dict[str, Array],
    peaks: Table,
    sky_map: SkyMap,
    title: str,
    alarm: str,
    counts: Table | None,
) -> bytes:
    """A PNG of a mass map's images, with these peaks numbered, and any alarm in red."""
    title = canvas.short(title, _TITLE_CHARACTERS)
    with canvas.styled():
        if "SNR" in images:
            figure = _with_significance(images, peaks, sky_map, counts)
        else:
            figure = _convergence_alone(images, peaks, sky_map)
        if alarm:
            figure.suptitle(f"{title}\n{alarm}", color=_ALARM_COLOUR)
        else:
            figure.suptitle(title)
        return canvas.png(figure)


def draw_map(ax: Any, image: Array, sky_map: SkyMap, label: str, options: dict[str, Any]) -> Any:
    """One image on a user's axes. A signed one has its zero in white, as in the preview."""
    if np.nanmin(image) < 0 and "norm" not in options:
        options = _colours_for(image) | options
    return draw_image(ax, image, sky_map.wcs, label, options)


def _colours_for(values: Array) -> dict[str, Any]:
    top = np.nanquantile(np.abs(values), _COLOUR_QUANTILE) if values.size else 1.0
    return {"cmap": colormaps["RdBu_r"].with_extremes(bad="0.85"), "vmin": -top, "vmax": top}


def _with_significance(
    images: dict[str, Array], peaks: Table, sky_map: SkyMap, counts: Table | None
) -> Figure:
    """The two modes of the convergence, above those of the aperture mass's S/N and any counts."""
    rows, columns = sky_map.shape
    panels_inches = np.clip(_PANELS_WIDTH_INCHES * rows / columns, *_PANELS_HEIGHT_RANGE_INCHES)
    height_inches = float(panels_inches) + _TITLE_INCHES
    figure = Figure((_WIDTH_INCHES, height_inches), layout="constrained")
    of_maps: Any = figure
    if counts is not None:
        figure.set_figheight(height_inches + _COUNTS_INCHES)
        parts: Any = figure.subfigures(2, height_ratios=[panels_inches, _COUNTS_INCHES])
        of_maps, of_counts = parts
        _draw_counts(of_counts, counts)
    kappa_axes, snr_axes = of_maps.subplots(2, 2, subplot_kw=_on_sky(sky_map))
    snr_e, snr_b = images["SNR"], images["SNR_B"]
    seen = np.isfinite(snr_e)
    _draw_modes(kappa_axes, images["KAPPA_E"], images["KAPPA_B"], seen, "convergence")
    _draw_modes(snr_axes, snr_e, snr_b, seen, "aperture mass S/N")
    snr_e_axis, _ = snr_axes
    _mark_peaks(snr_e_axis, peaks)
    return figure


def _convergence_alone(images: dict[str, Array], peaks: Table, sky_map: SkyMap) -> Figure:
    """The two modes side by side, or one above the other where the map is wide."""
    rows, columns = sky_map.shape
    layout = (2, 1) if columns > _WIDE_ASPECT * rows else (1, 2)
    panels_inches = _PANELS_WIDTH_INCHES * rows / columns * layout[0] / layout[1]
    height_inches = float(np.clip(panels_inches, *_PANELS_HEIGHT_RANGE_INCHES)) + _TITLE_INCHES
    figure = Figure((_WIDTH_INCHES, height_inches), layout="constrained")
    axes = figure.subplots(*layout, subplot_kw=_on_sky(sky_map))
    seen = np.isfinite(images["KAPPA_E"])
    _draw_modes(axes, images["KAPPA_E"], images["KAPPA_B"], seen, "convergence")
    _mark_peaks(axes[0], peaks)
    return figure


def _on_sky(sky_map: SkyMap) -> dict[str, Any]:
    return {"axes_class": WCSAxes, "wcs": sky_map.wcs}


def _draw_modes(axes: Any, e_mode: Array, b_mode: Array, seen: Array, label: str) -> None:
    """The E and the B map side by side, on one scale of colours."""
    colours = _colours_for(e_mode[seen])
    modes = {"E": e_mode, "B (a null test)": b_mode}
    for axis, (mode, image) in zip(axes, modes.items(), strict=True):
        masked = np.where(seen, image, np.nan)
        drawn = axis.imshow(masked, interpolation_stage="data", **colours)
        axis.set_title(f"{label}, {mode}")
        canvas.sky_axes(axis)
    drawn.figure.colorbar(drawn, ax=axes, label=label, shrink=0.85, pad=0.015)


def _mark_peaks(axis: Any, peaks: Table) -> None:
    outline = patheffects.withStroke(linewidth=2, foreground="white")
    for rank, peak in enumerate(peaks, start=1):
        # The table counts pixels from 1, as FITS does.
        x = peak["x"] - 1
        y = peak["y"] - 1
        axis.set_autoscale_on(False)
        axis.plot(x, y, "o", color="k", markersize=13, markerfacecolor="none", mew=0.8)
        axis.annotate(
            str(rank), (x, y), xytext=(6, 6), textcoords="offset points", path_effects=[outline]
        )


def _draw_counts(figure: Any, counts: Table) -> None:
    """A panel for each scale, with the bins side by side."""
    by_scale = counts.group_by("scale").groups
    axes = figure.subplots(1, len(by_scale), sharey=True)
    for axis, rows in zip(axes, by_scale, strict=True):
        edges = np.arange(len(rows) + 1)
        mean, scatter = np.array(rows["noise_mean"]), np.array(rows["noise_std"])
        label = f"{counts.meta['DRAWS']} draws of noise, ±1σ"
        lowest = np.maximum(mean - scatter, 0)
        axis.stairs(mean + scatter, edges, baseline=lowest, fill=True, color="0.78", label=label)
        axis.plot(edges[:-1] + 0.5, rows["count"], "o", color=_ALARM_COLOUR, label="the map")
        axis.set_xticks(edges[:-1], [f"{low:g}" for low in rows["low"]], fontsize="x-small")
        axis.set(title=f"peaks at {rows['scale'][0]:.2g} arcmin", xlabel="height over noise")
    axes[0].set_yscale("symlog", linthresh=1, linscale=0.4)
    axes[0].yaxis.set_major_formatter("{x:g}")
    most = max(counts["count"].max(), counts["noise_mean"].max(), 1)
    axes[0].set(ylabel="number", ylim=(-0.2, 2 * most))
    axes[-1].legend(loc="upper right")
