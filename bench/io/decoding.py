"""Opening users' files: pipes, compression and text encodings."""

import lzma
import math
import os
import re
import tempfile
import tomllib
import weakref
import zlib
from pathlib import Path
from typing import IO, Any

from bench.core import calls, limits
from bench.core.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
"""Among all that exist, a header such as `ra [°]` would pass for Chinese."""
_BLOCK_BYTES = 1 << 24
_DOS_END_OF_FILE = "\x1a"
_MOST_TOML_BYTES = 1_000_000
_MOST_KEY_PARTS = 30
"""The memory that tomllib takes grows with the square of their number."""
_KEY_PART = r"""(?<![\w-])[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_LONG_KEY = re.compile(rf"(?:(?:{_KEY_PART})[ \t]*+\.[ \t]*+){{{_MOST_KEY_PARTS}}}")


class _Copy(os.PathLike[str]):
    """What a stream holds, in a temporary file that lasts as long as this object."""

    def __init__(self, stream: IO[bytes], source: Path) -> None:
        descriptor, self._name = tempfile.mkstemp(prefix="bench-input-")
        weakref.finalize(self, Path(self._name).unlink, missing_ok=True)
        with os.fdopen(descriptor, "wb") as copy:
            while block := stream.read(_BLOCK_BYTES):
                limits.LOADED_BYTES.enforce(copy.tell() + len(block), f"{source} is read whole")
                copy.write(block)

    def __fspath__(self) -> str:
        return self._name


def plain_file(path: Path) -> os.PathLike[str]:
    """The file, or a copy if it is compressed or a pipe. One call reads either only once."""
    known = calls.current().plain_files
    if path not in known:
        try:
            known[path] = _unpacked(path)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {path}: {cause}") from None
    return known[path]


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """A file's first `count` bytes, or all of them, after decompression."""
    plain = plain_file(path)
    if count is None:
        limits.LOADED_BYTES.enforce(Path(plain).stat().st_size, f"{path} is read whole")
    with Path(plain).open("rb") as stream:
        return stream.read(count)


def read_text(path: Path) -> str:
    """A text file in UTF-8, -16, -32 or Windows-1252, with Unix line ends."""
    return _decoded(read_bytes(path), path)


def _decoded(data: bytes, path: Path) -> str:
    from charset_normalizer import from_bytes

    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    matches = [each for each in readings if "\0" not in str(each)]
    if not matches:
        raise InputError(f"{path} is neither text nor a format that skybench reads")
    # Tables look like no language. But neither valid UTF-8 nor a line's end is an accident.
    match = max(matches, key=lambda m: ("utf_8" in m.could_be_from_charset, "\n" in str(m)))
    text = str(match).replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\N{BYTE ORDER MARK}").rstrip(_DOS_END_OF_FILE)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as stream:
            data = stream.read(_MOST_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MOST_TOML_BYTES:
        raise InputError(f"{path} is over {_MOST_TOML_BYTES:,} bytes, which is too large for TOML")
    text = _decoded(data, path).replace("\N{NO-BREAK SPACE}", " ")
    if _LONG_KEY.search(text):
        raise InputError(f"{path} has a dotted key of over {_MOST_KEY_PARTS} parts")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: its brackets are nested too deeply") from None


def _unpacked(path: Path) -> os.PathLike[str]:
    from astropy.utils.data import get_readable_fileobj

    with path.open("rb") as stream:
        seekable = path if stream.seekable() else _Copy(stream, path)
    with Path(seekable).open("rb") as stream, get_readable_fileobj(stream, "binary") as unpacked:
        return seekable if unpacked is stream else _Copy(unpacked, path)
