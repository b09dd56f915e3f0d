"""The pictures beside results: drawn PSFs over the field, and which sources are stars."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.colors import LogNorm

from bench.core.arrays import Array
from bench.report import canvas
from bench.science.psf.locus import Locus

_MOST_POINTS = 1500
_SHOWN_RANGE = 1e4
_WHISKERS_ACROSS = 16
_MOST_SOURCES = 5000
_LOCUS_COLOURS = ("#0072b2", "#d55e00", "0.75", "0.35", "#cc79a7")
"""Of the stars, and of each fault."""


def preview_png(stamps: Array, positions: Table, method: str, locus: Locus | None) -> bytes:
    """A PNG, from the stamps and the table of their places and moments."""
    shown = np.flatnonzero(np.isfinite(stamps[:, 0, 0]))
    shown = shown[:: len(shown) // _MOST_POINTS + 1]
    x, y, e1, e2, size = (np.asarray(positions[key])[shown] for key in ("x", "y", "e1", "e2", "T"))
    with canvas.styled():
        figure, axes = canvas.panels(2, 2) if locus else canvas.panels(1, 3, height=2.5)
        of_mean, *of_locus, of_size, of_shape = axes.flat
        if locus:
            _draw_loci(of_locus[0], [locus])
        mean = stamps[shown].mean(axis=0) / stamps[shown].mean(axis=0).max()
        half = len(mean) / 2
        look = {"norm": LogNorm(1 / _SHOWN_RANGE, 1), "extent": (-half, half, -half, half)}
        drawn = of_mean.imshow(np.maximum(mean, 1 / _SHOWN_RANGE), cmap="magma", **look)
        figure.colorbar(drawn, ax=of_mean, shrink=0.75)
        of_mean.set(title="mean PSF, over its peak", xlabel="pixels")
        figure.colorbar(of_size.scatter(x, y, 8, size, linewidths=0), ax=of_size, shrink=0.75)
        of_size.set(title="size T (pixel²)", ylabel="y")

        _draw_whiskers(of_shape, x, y, e1 + 1j * e2)
        for axis in (of_size, of_shape):
            axis.set(xlabel="x")
            axis.set_aspect("equal", "datalim")
        for axis in (of_mean, of_size, of_shape):
            canvas.framed(axis)
        figure.suptitle(canvas.short(f"{method}, at {len(stamps)} positions", 90))
        return canvas.png(figure)


def locus_png(loci: Sequence[Locus], source: str) -> bytes:
    """A PNG of size against brightness, for the sources of one or more groups."""
    with canvas.styled():
        figure, ((axis,),) = canvas.panels(1, 1, height=3.8)
        _draw_loci(axis, loci)
        axis.set_title(canvas.short(f"which sources of {Path(source).name} are stars", 90))
        return canvas.png(figure)


def _draw_loci(ax: Any, loci: Sequence[Locus]) -> None:
    fluxes = np.concatenate([locus.fluxes for locus in loci])
    sizes = np.exp(np.concatenate([locus.departures for locus in loci]))
    kinds = [{"on the stars' locus": locus.members()} | locus.faults() for locus in loci]
    has_fluxes = np.ptp(fluxes) > 0
    across = fluxes if has_fluxes else np.arange(len(fluxes))
    for order, (kind, colour) in enumerate(zip(kinds[0], _LOCUS_COLOURS, strict=True)):
        rows = np.flatnonzero(np.concatenate([each[kind] for each in kinds]))
        shown = rows[:: len(rows) // _MOST_SOURCES + 1]
        if len(rows):
            look = {"linewidths": 0, "label": f"{len(rows)} {kind}", "zorder": 9 - order}
            ax.scatter(across[shown], sizes[shown], 9, colour, **look)
    if has_fluxes:
        canvas.log_scale(ax, "x")
    canvas.log_scale(ax, "y")
    ax.set(xlabel="flux" if has_fluxes else "row", ylabel="size, over the stars' at that place")
    ax.set(
        title="which sources are stars",
        ylim=(np.clip(sizes.min(), 0.3, 0.9) / 1.1, 1.3 * np.clip(sizes.max(), 1.1, 2.5)),
    )
    ax.legend(loc="upper left", fontsize="small", framealpha=0.9, frameon=True).set_zorder(10)


def draw_field(ax: Any, positions: Table) -> Any:
    """Whiskers that are coloured by the size, on a user's axes."""
    shown = positions[np.isfinite(positions["T"])]
    shown = shown[:: len(shown) // _MOST_POINTS + 1]
    x, y, e1, e2, size = (np.asarray(shown[key]) for key in ("x", "y", "e1", "e2", "T"))
    ax.figure.colorbar(_draw_whiskers(ax, x, y, e1 + 1j * e2, size), ax=ax, label="size T (pixel²)")
    ax.set(xlabel="x", ylabel="y")
    ax.set_aspect("equal", "datalim")
    return ax


def _draw_whiskers(ax: Any, x: Array, y: Array, shape: Array, *colours: Array) -> Any:
    shape = np.nan_to_num(shape)
    typical = float(np.quantile(np.abs(shape), 0.8)) or 1.0
    whiskers = np.abs(shape) * np.exp(0.5j * np.angle(shape))
    bare = {"headwidth": 0, "headlength": 0, "headaxislength": 0, "pivot": "middle"}
    ax.set(title=f"shape; most have |e| < {typical:.2g}")
    scale = _WHISKERS_ACROSS * typical
    return ax.quiver(x, y, whiskers.real, whiskers.imag, *colours, scale=scale, **bare)
