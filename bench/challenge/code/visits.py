"""The organiser's side of the talk with an entry's method. Nothing that comes back is unpickled."""

import io
import json
import math
import pickle
import time
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

import numpy as np

from bench.challenge.code.sandbox import EntryFailure, Sandbox
from bench.core.errors import InvalidAnswer
from bench.run.jobs import Budget
from bench.run.processes.serve import shortened
from bench.tracks.answers import Answer, Slot, validated

_GUEST = "bench.challenge.code.guest"
_MOST_REPLY_BYTES = 100_000
_COMPILE_SECONDS = 600.0
_FLOAT_TYPES = {4: np.float32, 8: np.float64}


class Visit:
    """One method's process in the sandbox. Each request gives its result, or `EntryFailure`."""

    def __init__(self, sandbox: Sandbox, python: Path, memory_bytes: int) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            command = [python, "-u", "-P", "-m", _GUEST, theirs.fileno()]
            self._inmate = sandbox.start(command, memory_bytes, [theirs.fileno()])

    def ask(self, budget: Budget, *request: Any) -> Any:
        """A request that is not timed. Its limit waits while it says that it is compiling."""
        allowance = _COMPILE_SECONDS
        with self._inmate.limited(budget.seconds, budget.memory_bytes):
            self._connection.send_bytes(_pickled(request))
            while "compiling" in (reply := self._reply()):
                start = time.monotonic()
                self._inmate.allow(allowance)
                self._reply()
                allowance = max(allowance - (time.monotonic() - start), 0)
                self._inmate.allow(-allowance)
        return reply.get("value")

    def solve(self, budget: Budget, problem: Any, slots: dict[str, Slot]) -> tuple[Answer, float]:
        """The answer, and the seconds from handing the problem over to having all of it back."""
        self.ask(budget, "prepare")
        request = _pickled(("solve", problem))
        try:
            with self._inmate.limited(budget.seconds, budget.memory_bytes):
                start = time.perf_counter()
                self._connection.send_bytes(request)
                answer = self._arrays(self._reply().get("value"), slots)
                seconds = time.perf_counter() - start
            return validated(answer, slots), seconds
        except InvalidAnswer as error:
            raise EntryFailure(str(error)) from None

    def close(self) -> str:
        """End the process, and return what it printed."""
        self._inmate.close()
        self._connection.close()
        return self._inmate.output.take()

    def _reply(self) -> dict[str, Any]:
        try:
            reply = dict(json.loads(self._received(_MOST_REPLY_BYTES)))
        except (ValueError, TypeError, RecursionError):
            raise garbled() from None
        if "error" in reply:
            raise EntryFailure(shortened(str(reply["error"])))
        return reply

    def _arrays(self, layout: Any, slots: dict[str, Slot]) -> Answer:
        answer = {}
        try:
            for name, (item_bytes, listed) in layout.items():
                shape = tuple(listed)
                if name not in slots:
                    raise EntryFailure(shortened(f"its answer has an unknown array, {name}"))
                if shape != slots[name].shape:
                    expected = slots[name].shape
                    raise EntryFailure(shortened(f"{name} has shape {shape}, expected {expected}"))
                kind = _FLOAT_TYPES[item_bytes]
                data = self._received(item_bytes * math.prod(shape))
                answer[name] = np.frombuffer(data, kind).reshape(shape)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise garbled() from None
        return answer

    def _received(self, most_bytes: int) -> bytes:
        try:
            return self._connection.recv_bytes(most_bytes)
        except OSError:
            # The message is too long, or it ends before its end.
            raise EOFError from None


class _Pickler(pickle.Pickler):
    """NumPy's own pickles name modules that its other versions lack, and an entry may pin one."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return type(value.item()), (value.item(),)
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            return np.ndarray, (value.shape, value.dtype, bytearray(value.tobytes()))
        return NotImplemented


def _pickled(request: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(request)
    return stream.getvalue()


def garbled() -> EntryFailure:
    """The failure of a process that does not keep to the protocol."""
    return EntryFailure("its process sent something that is no reply")
