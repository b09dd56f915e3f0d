"""What runs in the sandbox, beside an entry's method.

The entry can change all of this, so the organiser's side trusts none of it. Requests come as
pickles. Replies are JSON, and an answer's arrays follow as plain bytes.
"""

import contextlib
import copy
import json
import sys
from multiprocessing.connection import Connection
from typing import Any

from bench.core.arrays import Array
from bench.discovery.registry import discover
from bench.run.processes import serve
from bench.run.workers import solving
from bench.suites.method_tables import method_specs
from bench.tracks.answers import taken
from bench.tracks.protocol import Field


class _Guest:
    """Each public method answers one kind of request."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._trained: Any = None
        self._ready: Any = None
        self.arrays: list[Array] = []
        """Those that are to follow the reply."""

    def load(self, label: str, tracks: list[str], plugins: list[str]) -> dict[str, Any]:
        """Find the method, and say what it is."""
        registry = discover(plugins)
        (self._spec,) = method_specs([label], registry, "methods", tracks=tracks)
        entry = self._spec.entry
        self._track = registry.track(entry.track)
        self._class = entry.value
        fields = self._spec.training_fields
        return {"track": entry.track, "training_fields": fields, "about": entry.facts.about}

    def train(self, fields: list[Field]) -> None:
        """Train a new instance, of which each problem then gets a copy."""
        with serve.compiling_is_free(self._tell):
            solving.seed_generators()
            self._trained = self._class(**self._spec.parameters)
            self._trained.train(fields)

    def warm_up(self, problem: Any) -> None:
        """Pay for lazy imports and for compilation, whatever comes of it."""
        with contextlib.suppress(Exception):
            self.prepare()
            with serve.compiling_is_free(self._tell):
                self._track.solve(self._ready, problem)

    def prepare(self) -> None:
        """Make the instance for the next problem."""
        with serve.compiling_is_free(self._tell):
            solving.seed_generators()
        if self._trained is None:
            self._ready = self._class(**self._spec.parameters)
        else:
            self._ready = copy.deepcopy(self._trained)

    def solve(self, problem: Any) -> dict[str, Any]:
        """The size of each number and the shape of each array of the answer."""
        answer = taken(self._track.solve(self._ready, problem))
        self.arrays = list(answer.values())
        return {name: [array.itemsize, array.shape] for name, array in answer.items()}

    def reply(self, **message: Any) -> None:
        """Send one message."""
        self._connection.send_bytes(json.dumps(message).encode())

    def _tell(self, is_compiling: bool) -> None:
        self.reply(compiling=is_compiling)


def main() -> None:
    """Serve requests until the other side closes."""
    connection = Connection(int(sys.argv[1]))
    guest = _Guest(connection)
    while True:
        verb, *arguments = connection.recv()
        try:
            guest.reply(value=getattr(guest, verb)(*arguments))
        except (Exception, SystemExit) as error:
            failure = serve.as_failure(error)
            print(failure.traceback, file=sys.stderr, flush=True)
            guest.reply(error=failure.message)
        while guest.arrays:
            connection.send_bytes(guest.arrays.pop(0).tobytes())


if __name__ == "__main__":
    main()
