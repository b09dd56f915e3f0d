"""Packages that only some files need."""

import importlib
from typing import Any

from bench.core.errors import InputError


def require(package: str, purpose: str) -> Any:
    """Import an optional package, or say how to get it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(f"{purpose} needs {package}: pip install {package}") from None
