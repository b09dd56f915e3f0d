"""skybench: race interpolators, shear reconstructors and gridders, and use the winners.

The public names are listed in `__init__.pyi`. Each is imported when it is first used, so that the
command and a plugin start quickly.
"""

from typing import Any

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib import metadata

        return metadata.version("skybench")
    if name not in __all__:
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    # Kept, so that a name in a loop is looked up once.
    globals()[name] = value = _load(name)
    return value
