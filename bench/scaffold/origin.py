"""Where pip can get this skybench, for the workflow of a new plugin."""

import json
import re
import subprocess
from importlib import metadata
from urllib.parse import unquote, urlsplit

from bench.core.errors import warn

REQUIREMENT_FILE = ".github/skybench.txt"
_LOGIN = re.compile(r"(?<=://)[^/]*@")
_SSH = re.compile(r"(?:ssh://)?[\w.-]+@(?P<host>[\w.-]+)[:/](?P<path>.+)")


def requirement() -> str:
    """The address from which skybench was installed, or else that of its checkout's remote."""
    installed = json.loads(metadata.distribution("skybench").read_text("direct_url.json") or "{}")
    url = installed.get("url")
    if url is None:
        return f"skybench=={metadata.version('skybench')}"
    if vcs := installed.get("vcs_info"):
        address = f"{vcs['vcs']}+{_public(url)}@{vcs['commit_id']}"
    elif "dir_info" in installed and (remote := _remote_of(unquote(urlsplit(url).path))):
        address = f"git+{remote}"
    else:
        address = _public(url)
    if "file://" in address:
        warn(
            f"skybench was installed from this machine's own disk, which CI cannot reach. Before "
            f"you push, write its public address into {REQUIREMENT_FILE}, as in git+https://..."
        )
    return f"skybench @ {address}"


def _remote_of(folder: str) -> str:
    try:
        command = ["git", "-C", folder, "remote", "get-url", "origin"]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return ""
    remote = _public(done.stdout.strip())
    return remote if remote.startswith("http") else ""


def _public(url: str) -> str:
    """Without a password, which must not be committed, and without ssh, for which CI has no key."""
    if over_ssh := _SSH.fullmatch(url):
        return f"https://{over_ssh['host']}/{over_ssh['path']}"
    return _LOGIN.sub("", url)
