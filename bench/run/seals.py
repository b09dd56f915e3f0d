"""Seals on the pickles in a run folder, which may be a stranger's and must then not be opened."""

import functools
import hashlib
import hmac
import secrets

from bench.io.cache import Shelf

_KEYS = Shelf("seal", ".key")
_SEAL_BYTES = hashlib.sha256().digest_size


def sealed(content: bytes) -> bytes:
    """The content, behind a seal that only this user can make."""
    return hmac.digest(_key(), content, "sha256") + content


def opened(stored: bytes | None) -> bytes | None:
    """The content, if the seal is this user's."""
    content = (stored or b"")[_SEAL_BYTES:]
    return content if stored and hmac.compare_digest(sealed(content), stored) else None


@functools.cache
def _key() -> bytes:
    """It is in the cache, so that deleting that costs only another training."""
    try:
        return _KEYS.path_of(b"").read_bytes()
    except OSError:
        key = secrets.token_bytes(_SEAL_BYTES)
        _KEYS.put(b"", key)
        return key
