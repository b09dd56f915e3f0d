"""How a result shows itself: in words, as a page in a notebook, and on a user's axes."""

import base64
import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table

from bench.core.arrays import Array
from bench.core.errors import unknown
from bench.report.blocks import TableBlock


class Described:
    """A result whose `str` says what it is."""

    notes: list[str]

    def __repr__(self) -> str:
        return "\n".join([f"<{type(self).__name__}> {self}", *(f"- {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(str(self))}</p>", _list_of(self.notes)]
        if table := self._table_shown():
            rows = [_row_of("th", table.header), *(_row_of("td", row) for row in table.rows)]
            parts.append(f"<table>{''.join(rows)}</table>")
        if picture := self._preview():
            encoded = base64.b64encode(picture).decode()
            parts.append(f'<img width="720" alt="preview" src="data:image/png;base64,{encoded}">')
        return "".join(parts)

    def _table_shown(self) -> TableBlock | None:
        return None

    def _preview(self) -> bytes | None:
        return None


class ResultTable(Table):
    """An astropy table that `interpolate` or `fit_stars` made. Its first two columns are positions.

    Parameters
    ----------
    data, masked, names, dtype, meta, copy, rows, copy_indices, units, descriptions, **kwargs : any
        As for any astropy table.
    """

    @property
    def notes(self) -> list[str]:
        """The warnings that came with it. They are in `meta`, and so are written with it."""
        return list(self.meta.get("HISTORY", []))

    def plot(self, ax: Any = None, column: str | None = None, **options: Any) -> Any:
        """Draw one column's values at the rows' positions.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.
        column : str, optional
            By default the first after the positions.
        **options
            For matplotlib's `scatter`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        x, y, first, *_ = self.colnames
        column = column or first
        if column not in self.colnames:
            raise unknown("column", column, self.colnames)
        ax = axes_for(ax)
        dots = ax.scatter(self[x], self[y], c=self[column], **{"s": 12, "linewidths": 0} | options)
        ax.figure.colorbar(dots, ax=ax, label=column)
        ax.set(xlabel=x, ylabel=y)
        return ax

    def _repr_html_(self) -> str:
        return super()._repr_html_() + _list_of(self.notes)


def axes_for(ax: Any, wcs: Any = None) -> Any:
    """The user's axes, or else those of a new figure, which a notebook shows."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(projection=wcs)


def draw_image(ax: Any, image: Array, wcs: Any, label: str, options: dict[str, Any]) -> Any:
    """A map in its own pixels, counted from 0, with a bar of colours. Returns the axes."""
    from bench.report import canvas

    ax = axes_for(ax, wcs)
    drawn = ax.imshow(np.asarray(image), **{"origin": "lower"} | options)
    ax.figure.colorbar(drawn, ax=ax, label=label)
    if hasattr(ax, "wcs"):
        canvas.sky_axes(ax)
    return ax


def _list_of(notes: Sequence[str]) -> str:
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    return f"<ul>{items}</ul>" if notes else ""


def _row_of(tag: str, cells: Sequence[Any]) -> str:
    texts = [html.escape(getattr(cell, "text", cell)) for cell in cells]
    return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"
