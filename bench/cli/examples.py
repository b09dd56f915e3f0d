"""`bench examples`."""

from pathlib import Path
from typing import Annotated, Any

import bench
from bench.cli import options


@options.taking(options.OVERWRITE)
def command(
    out: Annotated[
        Path, options.option("--out", metavar="DIR", help="Where to write; by default, examples.")
    ] = Path("examples"),
    **given: Any,
) -> None:
    """Write the small simulated files on which the manual's examples run."""
    from bench.examples import CONTENTS

    paths = bench.write_examples(out, **given)
    width = max(len(str(path)) for path in paths)
    for path in paths:
        print(f"{path!s:{width}}  {CONTENTS[path.name]}")
