"""Public data files: fetched once, checked, and kept."""

import hashlib
import os
from pathlib import Path

from bench.core.errors import InputError
from bench.io.cache import cache_folder

_TIMEOUT_SECONDS = 30
_RETRIES = 3
_ADVICE = "save it as {name} in a folder, and set BENCH_DATA to that folder"


def fetch(name: str, url: str, sha256: str) -> Path:
    """Find a public data file, downloading it on first use.

    If the environment variable `BENCH_DATA` names a folder, the file is taken from there and
    nothing is downloaded. `BENCH_DATA_URL` names a mirror that has the files under their `name`.

    Parameters
    ----------
    name : str
        The file's name in the cache, in the folder and on the mirror.
    url : str
        Its address.
    sha256 : str
        Its checksum, in hexadecimal.

    Returns
    -------
    Path
        A file that has this checksum.

    Raises
    ------
    InputError
        If the file cannot be had, or has another checksum.
    """
    if folder := os.environ.get("BENCH_DATA"):
        return _checked(Path(folder).expanduser() / name, url, sha256)
    if mirror := os.environ.get("BENCH_DATA_URL"):
        url = f"{mirror.rstrip('/')}/{name}"
    import pooch
    import requests

    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    store = pooch.create(
        cache_folder() / "data",
        base_url="",
        registry={name: f"sha256:{sha256}"},
        urls={name: url},
        retry_if_failed=_RETRIES,
    )
    try:
        return Path(store.fetch(name, downloader=downloader))
    except requests.HTTPError as error:
        cause = f"the server answered {str(error).partition(':')[0]}"
    except requests.RequestException:
        cause = "there is no connection to its server"
    except OSError as error:
        cause = f"it cannot be kept in {cache_folder()} ({error.strerror or error})"
    except ValueError:
        cause = (
            f"what came has the wrong checksum and was discarded; its SHA-256 should be {sha256}"
        )
    raise InputError(f"cannot fetch {url}: {cause}. To work offline, {_ADVICE.format(name=name)}.")


def _checked(path: Path, url: str, sha256: str) -> Path:
    if not path.is_file():
        raise InputError(f"BENCH_DATA is {path.parent}, which lacks {path.name}; get it from {url}")
    with path.open("rb") as file:
        found = hashlib.file_digest(file, "sha256").hexdigest()
    if found != sha256.lower():
        raise InputError(
            f"{path} has the wrong checksum: its SHA-256 is {found}, and should be {sha256}. "
            f"Get it again from {url}"
        )
    return path
