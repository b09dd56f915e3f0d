"""Opening users' files: compression and text encodings."""

import bz2
import codecs
import gzip
import lzma
import tomllib
import zlib
from pathlib import Path
from typing import IO, Any

from bench.core import limits
from bench.core.errors import InputError, warn

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MAGIC_BYTES = max(map(len, _OPENERS))
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
"""UTF-32 comes first, as its little-endian mark starts with that of UTF-16."""
_SNIFFED_BYTES = 200
_BLOCK_BYTES = 1 << 24
_DOS_END_OF_FILE = "\x1a"


def is_compressed(path: Path) -> bool:
    """Whether a file is gzip, bzip2 or xz, whatever its name."""
    return _decompressing_opener(path) is not None


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """A file's first `count` bytes, or all of them, after decompression."""
    try:
        with _open(path) as stream:
            if count is not None:
                return stream.read(count)
            limits.LOADED_BYTES.enforce(path.stat().st_size, f"{path} is read whole")
            blocks: list[bytes] = []
            while block := stream.read(_BLOCK_BYTES):
                blocks.append(block)
                limits.LOADED_BYTES.enforce(sum(map(len, blocks)), f"{path} is read whole")
            return b"".join(blocks)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}") from None


def read_text(path: Path, *, announce_guess: bool = False) -> str:
    """A text file in UTF-8, UTF-16 or a Western code page, with Unix line ends."""
    data = read_bytes(path)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Only names and comments can hold such bytes, so a wrong guess cannot alter a number.
        text = data.decode("cp1252", errors="replace")
        if announce_guess:
            warn(f"{path} is not UTF-8, so it was read as Windows-1252; check its accents")
    if "\0" in text:
        raise InputError(f"{path} is neither text nor a format that skybench reads")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\N{BYTE ORDER MARK}").rstrip(_DOS_END_OF_FILE)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, in whichever encoding an editor saved it."""
    text = read_text(path, announce_guess=True).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: its brackets are nested too deeply") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of ASCII text is zero.
    start = data[:_SNIFFED_BYTES]
    if start.count(0) > len(start) // 3:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


def _open(path: Path) -> IO[bytes]:
    opener = _decompressing_opener(path) or open
    return opener(path, "rb")


def _decompressing_opener(path: Path) -> Any:
    """The `open` of the file's kind of compression, or None if it has none."""
    with path.open("rb") as stream:
        start = stream.read(_MAGIC_BYTES)
    for magic, opener in _OPENERS.items():
        if start.startswith(magic):
            return opener
    return None
