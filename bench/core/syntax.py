"""Python's parser, for use from several threads."""

import ast
import threading
from typing import Any

_PARSING = threading.RLock()


def parsed(source: str | bytes, mode: str = "exec") -> Any:
    """`ast.parse`, by one thread at a time.

    Python 3.11 keeps one count of a tree's depth for all threads. If the garbage collector lets
    another thread parse meanwhile, it raises `SystemError`.
    """
    with _PARSING:
        return ast.parse(source, mode=mode)
