"""Drawing the figures of a report."""

from collections.abc import Sequence

from bench.report import canvas
from bench.report.blocks import Block, Drawing, Picture


def drawn(blocks: Sequence[Block], formats: Sequence[str]) -> list[Block]:
    """The blocks, with each drawing turned into its picture, or dropped if it has none."""
    finished = (_picture(b, formats) if isinstance(b, Drawing) else b for b in blocks)
    return list(filter(None, finished))


def _picture(drawing: Drawing, formats: Sequence[str]) -> Picture | None:
    with canvas.styled():
        sketch = drawing.sketch()
        return sketch.saved(formats) if sketch else None
