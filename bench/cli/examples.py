"""`bench examples`."""

from pathlib import Path
from typing import Annotated

import bench
from bench.cli import options


def command(
    out: Annotated[
        Path, options.option("--out", metavar="DIR", help="Where to write; by default, examples.")
    ] = Path("examples"),
    overwrite: options.Overwrite = False,
) -> None:
    """Write the small simulated files on which the manual's examples run."""
    from bench.examples import CONTENTS

    paths = bench.write_examples(out, overwrite=overwrite)
    width = max(len(str(path)) for path in paths)
    for path in paths:
        print(f"{path!s:{width}}  {CONTENTS[path.name]}")
