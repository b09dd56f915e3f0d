"""The look that all figures share, in reports and in previews, and their PNG files."""

import contextlib
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from matplotlib.transforms import Bbox
from PIL import Image

from bench.core.arrays import Array
from bench.report.blocks import Picture

_GREYS = 26
_LEGEND_ROW_INCHES = 0.18
_LEGEND_CHARACTERS = 112
"""What fits across a figure. Each entry also takes room for its marker."""
_MARKER_CHARACTERS = 7
_LOGARITHMIC_RANGE = 12
_TICKS_IN_A_DECADE = [(25, (1, 2, 5)), (300, (1, 3))]
"""By the largest ratio of an axis's ends that has room for them."""
_MOST_TICKS = 7
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
WIDTH_INCHES = 7.6
_STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    # Or each title's place would be sought by measuring all else around its panel.
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "image.origin": "lower",
    "image.interpolation": "nearest",
    # Journals refuse the Type 3 fonts that are the default.
    "pdf.fonttype": 42,
    "svg.hashsalt": "skybench",
}
_WITHOUT_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_VECTOR_IMAGE_DPI = 300


@dataclass(frozen=True)
class Sketch:
    """A figure of a report, before it is laid out and saved."""

    figure: Figure
    name: str
    caption: str

    def saved(self, formats: Iterable[str]) -> Picture:
        """As a block, under a name that any file system takes."""
        plain_name = re.sub(r"[^A-Za-z0-9]+", "-", self.name).strip("-")
        images = {format: _saved(self.figure, format) for format in formats}
        width = min(self.figure.get_figwidth() / WIDTH_INCHES, 1.0)
        return Picture(plain_name[:80], self.caption, images, round(width, 2))


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw in skybench's style, whatever the user's own settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Empty panels and missing glyphs follow from users' methods and names, and do no harm.
        warnings.filterwarnings("ignore", category=RuntimeWarning)
        warnings.filterwarnings("ignore", "Glyph|Data has no positive|constrained_layout|Attempt")
        yield


def short(text: str, most: int = 34) -> str:
    """A user's text for a figure: of bounded length, and not read as mathematics."""
    if len(text) > most:
        half = most // 2
        text = f"{text[: half - 1]}…{text[-half:]}"
    # matplotlib leaves a label that starts with an underscore out of the legend.
    guard = " " if text.startswith("_") else ""
    return guard + text.replace("$", r"\$")


def title(text: str, width: int) -> str:
    """A user's text above a narrow panel, on up to three lines."""
    spaced = text.replace(",", ", ")
    lines = textwrap.wrap(spaced, width)
    name_apart = textwrap.wrap(spaced.replace(":", ": ", 1), width)
    if len(lines) > 1 and len(name_apart) <= 3:
        lines = name_apart
    return "\n".join(short(line, width) for line in [*lines[:2], " ".join(lines[2:])] if line)


def panels(rows: int, columns: int, height: float = 2.8, **options: Any) -> tuple[Figure, Array]:
    """A figure of the report's width, with a 2-D array of axes, each row `height` inches tall."""
    figure = Figure((WIDTH_INCHES, rows * height + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def panels_for(count: int, across: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels in rows of `across`; what the last row lacks stays empty."""
    figure, axes = panels(math.ceil(count / across), across, height, **options)
    for spare in axes.flat[count:]:
        spare.set_axis_off()
    return figure, list(axes.flat[:count])


def halves(height: float) -> tuple[Figure, Any]:
    """A figure of the report's width, and its left and right half."""
    figure = Figure((WIDTH_INCHES, height), layout="constrained")
    return figure, figure.subfigures(1, 2)


def framed(axis: Axes) -> None:
    """Dress axes for a map."""
    axis.set_axis_on()
    axis.grid(False)
    axis.spines[:].set(visible=True, color="0.6")


def sky_axes(axis: Any) -> None:
    """Dress the axes of a map with a WCS."""
    names = {"ra": "right ascension", "dec": "declination", "lon": "longitude", "lat": "latitude"}
    for coordinate, kind in zip(axis.coords, axis.wcs.world_axis_physical_types, strict=True):
        *system, last = (kind or "").split(".")
        prefix = f"{system[-1]} " if last in ("lon", "lat") and system else ""
        coordinate.set_axislabel(prefix + names.get(last, last), minpad=0.6)
        coordinate.set_ticklabel(exclude_overlapping=True)
    axis.grid(False)


def legend(figure: Figure) -> None:
    """One legend above all panels. The figure grows to make room for it."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if not entries:
        return
    widest = max(map(len, entries)) + _MARKER_CHARACTERS
    rows = math.ceil(len(entries) / max(1, _LEGEND_CHARACTERS // widest))
    across = math.ceil(len(entries) / rows)
    figure.set_figheight(figure.get_figheight() + (rows - 1) * _LEGEND_ROW_INCHES)
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=across)


def _saved(figure: Figure, format: str) -> bytes:
    if format == "png":
        return png(figure)
    _lay_out(figure)
    stream = io.BytesIO()
    figure.savefig(stream, format=format, dpi=_VECTOR_IMAGE_DPI, metadata=_WITHOUT_DATE[format])
    return stream.getvalue()


def png(figure: Figure, dpi: int = 170) -> bytes:
    """A figure as a PNG with a palette, which is a third of the size and looks the same."""
    figure.set_dpi(dpi)
    surface = FigureCanvasAgg(figure)
    _lay_out(figure)
    surface.draw()
    image = Image.fromarray(np.asarray(surface.buffer_rgba())).convert("RGB")
    packed = io.BytesIO()
    _with_palette(image).save(packed, "png")
    return packed.getvalue()


def _lay_out(figure: Figure) -> None:
    """Fix the layout once. Saving would work it out again, with a whole drawing of its own."""
    engine = figure.get_layout_engine()
    if not isinstance(engine, ConstrainedLayoutEngine):
        return
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                _label_logarithms(axis)
        axes.get_tightbbox = _measured_once(axes)  # type: ignore[method-assign]
    engine.execute(figure)
    figure.set_layout_engine(None)


def _measured_once(axes: Axes) -> Callable[..., Bbox | None]:
    """The layout measures each panel's labels twice, though they only move with the panel."""
    measure = axes.get_tightbbox
    overhang: list[Array] = []

    def around(*arguments: Any, **options: Any) -> Bbox | None:
        if overhang:
            axes.apply_aspect()
            return Bbox(axes.bbox.get_points() + overhang[0])
        box = measure(*arguments, **options)
        if box is not None and axes.get_axes_locator() is None:
            overhang.append(box.get_points() - axes.bbox.get_points())
        return box

    return around


def _label_logarithms(axis: Axis) -> None:
    """In plain text and without minor ticks, which together cost most of such a figure's time."""
    low, high = sorted(axis.get_view_interval())
    steps = next((steps for most, steps in _TICKS_IN_A_DECADE if high < most * low), (1,))
    axis.set_major_locator(LogLocator(subs=steps, numticks=_MOST_TICKS))
    axis.set_major_formatter(FuncFormatter(_power_of_ten if low < 1e-3 or high > 1e4 else _plain))
    axis.set_minor_locator(NullLocator())


def _plain(value: float, _: int) -> str:
    return f"{value:g}"


def _power_of_ten(value: float, _: int) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if digit == "1" else f"{digit}×{power}"


def _with_palette(image: Image.Image) -> Image.Image:
    """Greys get colours of their own, or text and grid lines would take on a tint."""
    half = image.resize((image.width // 2, image.height // 2), Image.Resampling.NEAREST)
    colours = half.quantize(256 - _GREYS, Image.Quantize.MAXCOVERAGE)
    coloured = image.quantize(palette=colours, dither=Image.Dither.NONE)
    red, green, blue = np.asarray(image).transpose(2, 0, 1)
    is_grey = (red == green) & (red == blue)
    nearest_grey = (np.arange(256) * (_GREYS - 1) / 255).round().astype(np.uint8)
    indexed = Image.fromarray(np.where(is_grey, nearest_grey[red], np.asarray(coloured) + _GREYS))
    greys = np.linspace(0, 255, _GREYS).round().astype(int).repeat(3).tolist()
    palette = greys + (coloured.getpalette() or [])
    indexed.putpalette(palette[: 3 * 256])
    return indexed


def log_scale(axis: Axes, which: str) -> None:
    """A logarithmic axis with readable ticks, or a linear one if the range is narrow."""
    low, high = getattr(axis.dataLim, f"interval{which}")
    if low > 0 and high > _LOGARITHMIC_RANGE * low:
        axis.set(**{f"{which}scale": "log"})
    else:
        axis.ticklabel_format(axis=which, scilimits=(-3, 4), useOffset=False)  # type: ignore[arg-type]
        axis.locator_params(which, nbins=5)  # type: ignore[arg-type]
