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
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK_BYTES = 1 << 24


def is_compressed(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(6).startswith(tuple(_OPENERS))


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
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', 0) or error}") from None


def read_text(path: Path, *, announce_guess: bool = False) -> str:
    """A text file in UTF-8, UTF-16 or a Western code page, with Unix line ends."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Only names and comments can hold such bytes, so a wrong guess cannot alter a number.
        text = data.decode("cp1252", errors="replace")
        if announce_guess:
            warn(f"{path} is not UTF-8, so it was read as Windows-1252; check its accents")
    if "\0" in text:
        raise InputError(f"{path} is neither text nor a format that skybench reads")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, in whichever encoding an editor saved it."""
    try:
        return tomllib.loads(read_text(path, announce_guess=True).replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as stream:
        start = stream.read(6)
    opener = next((opener for mark, opener in _OPENERS.items() if start.startswith(mark)), open)
    return opener(path, "rb")
