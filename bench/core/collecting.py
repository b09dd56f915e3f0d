"""Python's garbage collector, which would take a fifth of the time of importing the libraries."""

import gc

_USUAL = gc.get_threshold()
_RARELY = (50_000, 20, 20)


def collect_rarely() -> None:
    """For a process of skybench's own, which makes few cycles and imports much."""
    gc.set_threshold(*_RARELY)


def collect_as_usual() -> None:
    """Before a stranger's code runs. What has been imported so far is not looked at again."""
    if gc.get_threshold() == _RARELY:
        gc.freeze()
        gc.set_threshold(*_USUAL)
