"""A submission, which is a stranger's file: data only, bounded, and checked before use."""

import hashlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from bench.challenge.manifest import FORMAT, Manifest, slots_of
from bench.challenge.names import for_header, from_header
from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError, InvalidAnswer, describe, listing
from bench.discovery import digests
from bench.discovery.entries import CREDITS
from bench.io.fits_files import BLOCK_BYTES, is_fits
from bench.io.write import provenance
from bench.run.processes.serve import shortened
from bench.tracks.answers import Answer, validated

_FITS_START = b"SIMPLE"
_FLOAT_TYPES: dict[int, np.dtype[Any]] = {-32: np.dtype(">f4"), -64: np.dtype(">f8")}
"""By BITPIX."""
_FLOAT64_BYTES = 8
_LONGEST_CREDIT = 500
_MOST_STATED_SECONDS = 1e9


class Fault(NamedTuple):
    """Something wrong with an entry. It costs its track; without one, it costs all."""

    track: str | None
    cause: str

    def __str__(self) -> str:
        return f"{self.track}: {self.cause}" if self.track else self.cause


@dataclass(frozen=True)
class _Stored:
    """Where an array lies in the file."""

    offset_bytes: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def read(self, path: Path) -> Array:
        flat = np.fromfile(path, self.dtype, math.prod(self.shape), offset=self.offset_bytes)
        native = flat.astype(self.dtype.type)
        return native.reshape(self.shape)


@dataclass
class Submission:
    """Where a file's arrays are, and all that is wrong with its layout."""

    path: Path
    problems: list[dict[str, Any]]
    entrant: str = ""
    digest: str = ""
    faults: list[Fault] = field(default_factory=list)
    methods: dict[str, str] = field(default_factory=dict)
    """For each track entered, the method that the entrant names."""
    seconds: dict[int, float] = field(default_factory=dict)
    """For each problem's number, the time that the entrant states."""
    about: dict[str, str] = field(default_factory=dict)
    _arrays: dict[int, dict[str, _Stored | None]] = field(default_factory=dict)
    """None stands for an array that is there, but faulty."""

    @classmethod
    def open(cls, path: Path, manifest: Manifest) -> "Submission":
        """Check a file against the manifest. What is wrong with it goes into `faults`."""
        submission = cls(path, manifest["problems"])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                submission._index(manifest["id"])
        except Exception as error:
            submission._note(None, str(error) if isinstance(error, InputError) else describe(error))
        return submission

    def fault_of(self, track: str) -> str:
        """The first that costs this track; empty if none does."""
        return next((fault.cause for fault in self.faults if fault.track in (None, track)), "")

    def whole_tracks(self) -> list[str]:
        """Those that it enters without a fault."""
        return [track for track in self.methods if not self.fault_of(track)]

    def answer(self, problem: int) -> dict[str, Array]:
        """The arrays given for the problem of this number, or `InvalidAnswer` after a fault."""
        if fault := self.fault_of(self.problems[problem]["track"]):
            raise InvalidAnswer(fault)
        return {name.lower(): array for name, array in self._read(problem)}

    def check_values(self) -> None:
        """Add a fault for each array with values that no answer may hold, such as NaN."""
        for number in sorted(self._arrays):
            problem = self.problems[number]
            slots = slots_of(problem)
            for name, array in self._read(number):
                try:
                    validated({name: array}, {name: slots[name]})
                except InvalidAnswer as error:
                    self._note(problem["track"], f"problem {number}: {error}")

    def _read(self, problem: int) -> Iterator[tuple[str, Array]]:
        for name, stored in self._arrays[problem].items():
            if stored:
                yield name, stored.read(self.path)

    def _note(self, track: str | None, cause: str) -> None:
        self.faults.append(Fault(track, shortened(cause)))

    def _index(self, challenge_id: str) -> None:
        file_bytes = self.path.stat().st_size
        require_modest_size(file_bytes, self.problems)
        with self.path.open("rb") as stream:
            uncompressed = stream.read(len(_FITS_START)) == _FITS_START
            stream.seek(0)
            self.digest = hashlib.file_digest(stream, "sha256").hexdigest()[: digests.CHARACTERS]
        if not (uncompressed and is_fits(self.path)) or file_bytes % BLOCK_BYTES:
            raise InputError("it is not a whole, uncompressed FITS file")
        with fits.open(self.path, disable_image_compression=True, memmap=False) as hdus:
            self._read_primary(hdus[0].header, challenge_id)
            for hdu_number, hdu in enumerate(hdus[1:], 1):
                self._add(hdu, hdu_number, file_bytes)
        if not self._arrays:
            raise InputError("it holds no answers")
        self._note_gaps()

    def _read_primary(self, header: fits.Header, challenge_id: str) -> None:
        self.entrant = _text(header, "ENTRANT")
        self.about = {key: _text(header, key) for key in CREDITS if header.get(key)}
        if header.get("FORMAT") != FORMAT:
            self._note(None, f"its FORMAT is {header.get('FORMAT')!r}, not {FORMAT}")
        if "CHALLENG" not in header:
            self._note(None, f"its primary header lacks CHALLENG = '{challenge_id}'")
        elif header["CHALLENG"] != challenge_id:
            raise InputError(f"it is for another challenge (CHALLENG = {header['CHALLENG']!r})")

    def _add(self, hdu: Any, hdu_number: int, file_bytes: int) -> None:
        """Note where one array of an answer is, and what its header states."""
        header = hdu.header
        name = hdu.name.upper()
        number = header.get("PROBLEM")
        if type(number) is not int or not 0 <= number < len(self.problems):
            last = len(self.problems) - 1
            self._note(None, f"HDU {hdu_number} has no PROBLEM from 0 to {last}")
            return
        problem = self.problems[number]
        self.methods.setdefault(problem["track"], _text(header, "METHOD"))
        seconds = header.get("SECONDS")
        if type(seconds) in (int, float) and 0 <= seconds < _MOST_STATED_SECONDS:
            self.seconds[number] = float(seconds)
        given = self._arrays.setdefault(number, {})
        try:
            if name in given:
                raise InputError("is given twice")
            given[name] = None
            if name not in problem["answer"]:
                raise InputError(f"is none of {listing(problem['answer'])}")
            given[name] = _located(hdu, tuple(problem["answer"][name]["shape"]), file_bytes)
        except InputError as error:
            self._note(problem["track"], f"problem {number}: {name!r} in HDU {hdu_number} {error}")

    def _note_gaps(self) -> None:
        """One fault for each kind of array that a track lacks."""
        gaps: dict[tuple[str, str], list[int]] = {}
        for problem in self.problems:
            if problem["track"] in self.methods:
                for lacking in _lacking(problem, self._arrays.get(problem["problem"], {})):
                    gaps.setdefault((problem["track"], lacking), []).append(problem["problem"])
        for (track, lacking), numbers in gaps.items():
            noun = "problem" if len(numbers) == 1 else "problems"
            self._note(track, f"there is no {lacking} for {noun} {listing(numbers)}")


def primary_hdu(challenge_id: str, entrant: str, about: Mapping[str, str]) -> fits.PrimaryHDU:
    """The first HDU of a submission."""
    cards = {"FORMAT": FORMAT, "CHALLENG": challenge_id, "ENTRANT": for_header(entrant)}
    cards |= {key.upper(): for_header(text[:_LONGEST_CREDIT]) for key, text in about.items()}
    return fits.PrimaryHDU(header=fits.Header(cards | {"CREATOR": provenance.creator()}))


def answer_hdus(answer: Answer, problem: int, method: str, seconds: float) -> list[fits.ImageHDU]:
    """One problem's answer, as a submission holds it."""
    cards = {"PROBLEM": problem, "METHOD": for_header(method), "SECONDS": seconds}
    return [
        fits.ImageHDU(np.atleast_1d(array), fits.Header(cards), name.upper())
        for name, array in answer.items()
    ]


def require_modest_size(file_bytes: int, problems: list[dict[str, Any]]) -> None:
    """Refuse a file that is far larger than all answers."""
    # Two blocks for the primary header; then for each array, one of header and one of padding.
    needed_bytes = 2 * BLOCK_BYTES
    for problem in problems:
        for slot in problem["answer"].values():
            needed_bytes += _FLOAT64_BYTES * math.prod(slot["shape"]) + 2 * BLOCK_BYTES
    limits.SUBMISSION_BYTES.enforce(file_bytes, "its size")
    if file_bytes > 2 * needed_bytes:
        raise InputError(
            f"it has {file_bytes} bytes, over twice the {needed_bytes} that all answers need"
        )


def _text(header: fits.Header, key: str) -> str:
    return shortened(from_header(str(header.get(key) or "")))


def _lacking(problem: dict[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    """In words, each required array that an answer does not have."""
    if not given:
        yield "answer"
        return
    for name, slot in slots_of(problem).items():
        if slot.required and not {name, slot.unless} & given.keys():
            yield f"{name} or {slot.unless}" if slot.unless else name


def _located(hdu: Any, shape: tuple[int, ...], file_bytes: int) -> _Stored:
    """Where the HDU's data are, which must be plain floats of this shape and all there."""
    header = hdu.header
    scaled = header.get("BSCALE", 1) != 1 or header.get("BZERO", 0) != 0
    if type(hdu) is not fits.ImageHDU or header["BITPIX"] not in _FLOAT_TYPES or scaled:
        raise InputError("is not a plain image of 32-bit or 64-bit floats")
    offset_bytes = hdu.fileinfo()["datLoc"]
    if hdu.shape != shape:
        raise InputError(f"has shape {hdu.shape}, not {shape}")
    if offset_bytes + hdu.size > file_bytes:
        raise InputError("is cut short")
    return _Stored(offset_bytes, _FLOAT_TYPES[header["BITPIX"]], hdu.shape)
