"""A view as three small panels. There are dozens in a report, so no figure is laid out for them."""

import io

import numpy as np
import scipy
from matplotlib import colormaps
from PIL import Image, ImageDraw

from bench.core.arrays import Array
from bench.report.blocks import Triptych, rounded
from bench.tracks.views import View

_SHADES = 31
_BLANK, _GAP = _SHADES, _SHADES + 1
_COLOURS = colormaps["RdBu_r"](np.linspace(0, 1, _SHADES), bytes=True)[:, :3]
_PALETTE = [*_COLOURS.ravel().tolist(), 150, 150, 150, 0, 0, 0]
_CELLS = 64
"""Along the longer side of a panel that shows values at positions."""
_PLOT_PIXELS = 150, 200
_GAP_SHARE = 0.04
_IN_SCALE = 0.995
_LEAST_OF_PEAK = 0.25


def triptych(view: View) -> Triptych | None:
    """None if the truth has no value."""
    known = view.truth[np.isfinite(view.truth)]
    if not known.size:
        return None
    level = float(np.median(known))
    middle = f"the true median, {rounded(level)}, is subtracted from truth and answer"
    panels = [view.truth - level, view.answer - level, view.answer - view.truth]
    if view.truth.ndim == 1 and view.positions is None:
        sizes = np.abs(np.concatenate(panels))
        reach = min(np.nanmax(sizes), 3 * np.abs(known - level).max() or np.inf) or 1.0
        images = [_plotted(panel[np.argsort(view.truth)] / reach) for panel in panels]
        scale = (
            f"{view.quantity}, in the order of its true value. Each panel spans ±{rounded(reach)}"
        )
        return Triptych(_strip(images), f"{scale}; {middle}.", False)
    sizes = np.abs(known - level)
    # Most of a sky of point sources is empty.
    reach = float(max(np.quantile(sizes, _IN_SCALE), _LEAST_OF_PEAK * sizes.max())) or 1.0
    if view.positions is not None:
        nearest = _nearest(view.positions)
        panels = [np.append(panel, np.nan)[nearest] for panel in panels]
    images = [_shaded(panel / reach) for panel in panels]
    scale = f"{view.quantity}. Blue to red is ±{rounded(reach)}"
    return Triptych(_strip(images), f"{scale}; {middle}.", True)


def _nearest(positions: Array) -> Array:
    """For each cell of an image, the nearest point; or one past the last where all are far."""
    rows = np.flatnonzero(np.isfinite(positions).all(axis=1))
    points = positions[rows] - positions[rows].min(axis=0)
    width, height = np.maximum(points.max(axis=0), points.max() / 4 or 1)
    cell = max(width, height) / _CELLS
    centres = np.stack(np.meshgrid(np.arange(0, width, cell), np.arange(0, height, cell)), axis=-1)
    spacing = max(np.sqrt(width * height / len(points)), cell)
    _, nearest = scipy.spatial.KDTree(points).query(
        centres + cell / 2, distance_upper_bound=2 * spacing
    )
    return np.append(rows, len(positions))[nearest]


def _shaded(shares: Array) -> Array:
    """From values between -1 and 1 to the palette's numbers, with y upwards."""
    shades = np.rint((np.clip(shares, -1, 1) + 1) / 2 * (_SHADES - 1))
    return np.nan_to_num(shades, nan=_BLANK)[::-1].astype(np.uint8)


def _plotted(shares: Array) -> Array:
    """Values between -1 and 1 as dots, from left to right."""
    height, width = _PLOT_PIXELS
    image = Image.new("L", (width, height), _SHADES // 2)
    pen = ImageDraw.Draw(image)
    pen.line([0, height // 2, width, height // 2], _BLANK)
    xs = (np.arange(len(shares)) + 0.5) / len(shares) * width
    ys = height / 2 - np.clip(shares, -1, 1) * (height / 2 - 2)
    radius = 0.5 if len(shares) > 100 else 2
    for x, y in zip(xs[np.isfinite(ys)], ys[np.isfinite(ys)], strict=True):
        pen.rectangle([x - radius, y - radius, x + radius, y + radius], 2)
    return np.asarray(image)


def _strip(panels: list[Array]) -> bytes:
    rows, columns = panels[0].shape
    gap = np.full((rows, max(1, round(_GAP_SHARE * columns))), _GAP, np.uint8)
    image = Image.fromarray(np.hstack([panels[0], gap, panels[1], gap, panels[2]]))
    image.putpalette(_PALETTE)
    stream = io.BytesIO()
    image.save(stream, "png", transparency=_GAP)
    return stream.getvalue()
