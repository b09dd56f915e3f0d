"""Temporary folders that a parent can remove after it has killed their process."""

import os
import shutil
import tempfile
from pathlib import Path


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A new one, of this process."""
    return tempfile.TemporaryDirectory(prefix=_prefix(os.getpid()))


def remove_scratch_of(pid: int) -> None:
    """Remove those that a dead process has left."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_prefix(pid)}*"):
        shutil.rmtree(folder, ignore_errors=True)


def _prefix(pid: int) -> str:
    return f"bench-{pid}-"
