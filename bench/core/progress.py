"""How long work says how far it has come, and what it is doing."""

import logging
from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called with the amount done and the total."""

NOTICES = logging.getLogger("bench")
"""The command line prints its messages of level INFO to stderr."""
