"""Working on an image a strip at a time, so that a chain of transforms stays in the cache."""

_STRIP_BYTES = 1 << 19
# SciPy transforms several lines side by side, and a cache line holds several columns.
_LINES_TOGETHER = 16


def strips(lines: int, line_bytes: int) -> list[slice]:
    """So many rows or columns, each of this size, in pieces that fit the cache."""
    step = _LINES_TOGETHER * max(1, _STRIP_BYTES // (line_bytes * _LINES_TOGETHER))
    return [slice(start, min(start + step, lines)) for start in range(0, lines, step)]
