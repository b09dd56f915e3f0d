"""A table of results about stars, and beside it the picture of how they were chosen."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench.core import aside
from bench.io.fits_files import header_text
from bench.io.write import outputs, writers
from bench.science.psf.locus import Locus


def write_with_loci(path: Path, table: Any, loci: Sequence[Locus | None], source: str) -> None:
    """The picture is drawn only if a locus left sources out, and is then named in `PREVIEW`."""
    found = [locus for locus in loci if locus]
    if all(locus.members().all() for locus in found):
        writers.write_table(path, table)
        return
    preview = writers.preview_path(path)
    outputs.require_free([preview])
    picture = aside.call("bench.apply.stars.preview", "locus_png", found, source)
    table.meta["PREVIEW"] = header_text(preview.name)
    writers.write_table(path, table)
    outputs.write_bytes(preview, picture)
