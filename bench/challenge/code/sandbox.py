"""Commands in bubblewrap, which see only what they are shown, under limits kept from outside."""

import contextlib
import os
import shutil
import site
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bench.core.cores import THREAD_VARIABLES
from bench.run.processes.family import Family
from bench.run.processes.output import Output
from bench.run.processes.process import BYTES_PER_MB, guard

_INSTALL = "sudo apt install bubblewrap"
_PARTS = ("bin", "sbin", "lib", "lib32", "lib64", "libexec", "include", "share")
"""Of a prefix such as /usr, which may also hold someone's own work."""
_SETTINGS = ("alternatives", "ld.so.cache", "ld.so.conf", "ld.so.conf.d", "localtime")
_NETWORK_SETTINGS = ["hosts", "resolv.conf", "nsswitch.conf", "ssl/certs", "ssl/cert.pem"]
_NETWORK_SETTINGS += ["pki/tls/certs", "pki/ca-trust", "ca-certificates"]
"""Files in /etc."""
_CERTIFICATES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "GIT_SSL_CAINFO")
_PROXIES = ("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY")
_PROBE_BYTES = 1 << 20
_POLL_SECONDS = 0.02
_MOST_PROCESSES = 200
_DYING_SECONDS = 2


class Unavailable(Exception):
    """This machine has no sandbox that works, or cannot reach an entry's repository."""


class EntryFailure(Exception):
    """An entry's code gave no answer. The message is for its team."""


@dataclass(frozen=True)
class Sandbox:
    """What a command can see. All paths are the same inside as outside."""

    bubblewrap: str | None
    """None if the organiser trusts the entry, which then sees all."""
    scratch: Path
    """Without bubblewrap, the command's home and working folder. With it, those are in memory."""
    hidden: tuple[Path, ...]
    """These stay out of sight, also where they lie in a folder that is shown."""
    shown: tuple[Path, ...] = ()
    writable: tuple[Path, ...] = ()
    has_network: bool = False
    variables: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def find(cls, scratch: Path, private: Path, *, trust: bool) -> "Sandbox":
        """One that shows the system's programs and a bare Python, or `Unavailable`."""
        packages = site.getsitepackages([sys.base_prefix])
        hidden = (private.resolve(), *(Path(folder).resolve() for folder in packages))
        sandbox = cls(shutil.which("bwrap"), scratch, hidden)
        fault = sandbox._fault()
        if fault and not trust:
            raise Unavailable(
                f"{fault}. If you trust this entry with the truth and all your files, add `trust`"
            )
        return replace(sandbox, bubblewrap=None) if fault else sandbox

    def showing(self, paths: Iterable[Path], **variables: str) -> "Sandbox":
        """With more to read, and more variables."""
        return replace(self, shown=(*self.shown, *paths), variables={**self.variables, **variables})

    def online(self, *writable: Path) -> "Sandbox":
        """For the tools that download, with the organiser's settings. No entrant's code gets it."""
        settings = {
            name: value
            for name, value in os.environ.items()
            if name.upper() in (*_CERTIFICATES, *_PROXIES) or name.startswith("UV_")
        }
        files = [Path("/etc", name) for name in _NETWORK_SETTINGS]
        files += [Path(settings[name]).absolute() for name in _CERTIFICATES if settings.get(name)]
        sandbox = self.showing(files, **{**settings, **self.variables})
        return replace(sandbox, writable=writable, has_network=True)

    def start(
        self, command: Sequence[object], memory_bytes: int, descriptors: Sequence[int] = ()
    ) -> "Inmate":
        """Start a command. Its temporary files may take as much memory again."""
        words = [*self._wrapper(memory_bytes), *map(str, command)]
        return Inmate(words, self._environment(), self.scratch, descriptors)

    def _fault(self) -> str:
        if not self.bubblewrap:
            return f"code is run only in bubblewrap, which is missing. Install it: {_INSTALL}"
        probe = [*self._wrapper(_PROBE_BYTES), "true"]
        done = subprocess.run(probe, env=self._environment(), capture_output=True, text=True)
        if done.returncode:
            cause = done.stderr.strip()
            return f"bubblewrap must be 0.7 or later and able to make namespaces, but says: {cause}"
        return ""

    def _environment(self) -> dict[str, str]:
        home = "/tmp" if self.bubblewrap else str(self.scratch)
        usual = {"PATH": f"/usr/local/bin:{os.defpath}", "HOME": home, "TMPDIR": home}
        return (
            usual | {"LANG": "C.UTF-8"} | dict.fromkeys(THREAD_VARIABLES, "1") | {**self.variables}
        )

    def _wrapper(self, memory_bytes: int) -> list[str]:
        if not self.bubblewrap:
            return []
        words = [self.bubblewrap, "--unshare-all", "--unshare-user", "--cap-drop", "ALL"]
        words += ["--die-with-parent", "--new-session", "--proc", "/proc", "--dev", "/dev"]
        words += ["--share-net"] if self.has_network else []
        for folder in ("/tmp", "/dev/shm"):
            words += ["--size", str(memory_bytes), "--tmpfs", folder]

        prefixes = ("/", "/usr", "/usr/local", Path(sys.base_prefix).resolve())
        system = [Path(prefix, part) for prefix in prefixes for part in _PARTS]
        system += [Path("/etc", name) for name in _SETTINGS]
        readable = [path for path in [*system, *self.shown] if path.exists()]
        mounts = {path: ["--ro-bind", path, path] for path in readable}
        mounts |= {path: ["--bind", path, path] for path in self.writable}
        masks = {
            shown / path.relative_to(shown.resolve())
            for path in filter(Path.exists, self.hidden)
            for shown in mounts
            if path.is_relative_to(shown.resolve())
        }
        mounts |= {path: ["--tmpfs", path] for path in masks}
        # A folder before those in it, so that the more particular rule holds.
        for path in sorted(mounts):
            words += map(str, mounts[path])
        for sealed in [*masks, "/dev", "/"]:
            words += ["--remount-ro", str(sealed)]
        return [*words, "--chdir", "/tmp"]


class Inmate:
    """A running command, and all that it starts. Close it to end them."""

    def __init__(
        self, words: list[str], environment: dict[str, str], folder: Path, passed: Sequence[int]
    ) -> None:
        self.output = Output()
        self._process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=self.output.fileno(),
            stderr=self.output.fileno(),
            pass_fds=passed,
            env=environment,
            cwd=folder,
            start_new_session=True,
        )
        self._guard = guard(self._process.pid)
        self._family = Family(self._process.pid)
        self._deadline = 0.0
        self._overrun = ""
        with contextlib.suppress(OSError):
            # Should it take memory faster than it is watched, Linux kills it before anything else.
            Path(f"/proc/{self._process.pid}/oom_score_adj").write_text("1000")

    @contextlib.contextmanager
    def limited(self, seconds: float, memory_bytes: int) -> Iterator[None]:
        """Kill it if it overruns within this block, which then ends in `EntryFailure`.

        So does a block that finds its pipe closed.
        """
        self._deadline = time.monotonic() + seconds
        done = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(done, seconds, memory_bytes))
        watcher.start()
        try:
            yield
        except (EOFError, ConnectionError):
            raise EntryFailure(self._overrun or self._ending()) from None
        finally:
            done.set()
            watcher.join()
        if self._overrun:
            raise EntryFailure(self._overrun)

    def allow(self, seconds: float) -> None:
        """Put off the present limit, or bring it forward."""
        self._deadline += seconds

    def wait(self) -> int:
        """Its exit status."""
        return self._process.wait()

    def close(self) -> None:
        """End it. What it printed can still be taken."""
        self._family.kill()
        self._process.wait()
        self._guard.kill()
        self._guard.communicate()
        self.output.close()

    def _watch(self, done: threading.Event, seconds: float, memory_bytes: int) -> None:
        while not (self._overrun or done.wait(_POLL_SECONDS)):
            self.output.trim()
            if time.monotonic() > self._deadline:
                self._overrun = f"it overran the time limit of {seconds:g} s"
            elif self._family.polled_bytes() > memory_bytes:
                self._overrun = (
                    f"it overran the memory limit of {memory_bytes / BYTES_PER_MB:.0f} MB"
                )
            elif len(self._family) > _MOST_PROCESSES:
                self._overrun = f"it started over {_MOST_PROCESSES} processes"
        if self._overrun:
            self._family.kill()

    def _ending(self) -> str:
        try:
            return f"its process ended with status {self._process.wait(_DYING_SECONDS)}"
        except subprocess.TimeoutExpired:
            return "its process closed its connection"
