"""A process and all that it has started: their memory, and their end."""

import contextlib
import os
import signal
from pathlib import Path

import psutil

# Listing a process's descendants costs far more than reading one process's memory.
_POLLS_PER_CENSUS = 10


class Family:
    """The leader of a process group, and its descendants."""

    def __init__(self, pid: int) -> None:
        self._root = psutil.Process(pid)
        self._descendants: list[psutil.Process] = []
        self._together_bytes = 0
        self._polls = 0

    def __len__(self) -> int:
        """How many they were when they were last counted."""
        return 1 + len(self._descendants)

    def resident_bytes(self) -> int:
        """The memory that they hold now. A page that several of them share counts once."""
        if self._descendants:
            self._together_bytes = self._measure_together()
        return self._latest_bytes()

    def polled_bytes(self) -> int:
        """The same, cheap enough to ask often: the descendants are seen only now and then."""
        self._polls += 1
        if self._polls % _POLLS_PER_CENSUS:
            return self._latest_bytes()
        self._census()
        return self.resident_bytes()

    def kill(self) -> None:
        """End them all. Any thread may call this."""
        self._census()
        for member in self._descendants:
            with contextlib.suppress(psutil.Error, OSError):
                # This raises if its ID has passed to a stranger, whose group is then spared.
                member.kill()
                # If it leads a group, that holds the children it has had since the census.
                os.killpg(member.pid, signal.SIGKILL)
        with contextlib.suppress(OSError):
            os.killpg(self._root.pid, signal.SIGKILL)
        # A process that has just been forked does not lead a group yet.
        with contextlib.suppress(psutil.Error):
            self._root.kill()

    def _latest_bytes(self) -> int:
        together_bytes = self._together_bytes if self._descendants else 0
        try:
            return max(self._root.memory_info().rss, together_bytes)
        except psutil.Error:
            return together_bytes

    def _measure_together(self) -> int:
        # Shares shift while processes come and go, which can only make one reading too large.
        members = [self._root, *self._descendants]
        first = sum(map(_share_bytes, members))
        if first <= self._together_bytes:
            return first
        return min(first, sum(map(_share_bytes, members)))

    def _census(self) -> None:
        with contextlib.suppress(psutil.Error):
            self._descendants = self._root.children(recursive=True) if self._has_children() else []

    def _has_children(self) -> bool:
        """False only where Linux says so, which is far quicker than psutil's look at all."""
        threads = Path(f"/proc/{self._root.pid}/task")
        try:
            return any((thread / "children").read_bytes() for thread in threads.iterdir())
        except OSError:
            return True


def _share_bytes(process: psutil.Process) -> int:
    """Its own pages and its share of the shared ones; where the system cannot say, all of them."""
    with contextlib.suppress(psutil.Error, AttributeError):
        return process.memory_full_info().pss
    with contextlib.suppress(psutil.Error):
        return process.memory_info().rss
    return 0
