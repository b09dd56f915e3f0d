"""Reading a submission, which is a stranger's file: data only, bounded, and checked before use."""

import hashlib
import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bench.challenge.manifest import FORMAT
from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError, InvalidAnswer, describe, listing
from bench.discovery.entries import CREDITS
from bench.io.fits_files import BLOCK_BYTES, is_fits
from bench.run.serve import shortened

_FITS_START = b"SIMPLE"
_FLOAT_TYPES: dict[int, np.dtype[Any]] = {-32: np.dtype(">f4"), -64: np.dtype(">f8")}
"""By BITPIX."""
_FLOAT64_BYTES = 8
_DIGEST_CHARACTERS = 24
_MOST_NAME_CHARACTERS = 60
_MOST_PROBLEMS_LISTED = 5
_MOST_STATED_SECONDS = 1e9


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
    """Where a file's arrays are. A `fault` makes every answer invalid."""

    path: Path
    entrant: str
    digest: str = ""
    fault: str = ""
    methods: dict[str, str] = field(default_factory=dict)
    """For each track entered, the method that the entrant names."""
    seconds: dict[int, float] = field(default_factory=dict)
    """For each problem's number, the time that the entrant states."""
    about: dict[str, str] = field(default_factory=dict)
    _arrays: dict[int, dict[str, _Stored]] = field(default_factory=dict)

    @classmethod
    def open(cls, path: Path, manifest: dict[str, Any]) -> "Submission":
        """Check a file against the manifest. What is wrong with it becomes its `fault`."""
        submission = cls(path, shortened(path.stem))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                submission._index(manifest)
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else describe(error)
            submission.fault = shortened(f"{path.name} is refused: {cause}")
        return submission

    def answer(self, problem: int) -> dict[str, Array]:
        """The arrays given for the problem of this number, or `InvalidAnswer` after a fault."""
        if self.fault:
            raise InvalidAnswer(self.fault)
        return {name: stored.read(self.path) for name, stored in self._arrays[problem].items()}

    def _index(self, manifest: dict[str, Any]) -> None:
        problems = manifest["problems"]
        file_bytes = self.path.stat().st_size
        _require_modest_size(file_bytes, problems)
        with self.path.open("rb") as stream:
            uncompressed = stream.read(len(_FITS_START)) == _FITS_START
            checksum = hashlib.file_digest(stream, "sha256")
        self.digest = checksum.hexdigest()[:_DIGEST_CHARACTERS]
        if not (uncompressed and is_fits(self.path)) or file_bytes % BLOCK_BYTES:
            raise InputError("it is not a whole, uncompressed FITS file")
        with fits.open(self.path, disable_image_compression=True, memmap=False) as hdus:
            self._read_primary(hdus[0].header, manifest["id"])
            # One at a time, so that a file with endless headers is stopped at its first false one.
            for hdu_number, hdu in enumerate(hdus):
                if hdu_number > 0:
                    self._add(hdu, hdu_number, problems, file_bytes)
        self._require_complete(problems)

    def _read_primary(self, header: fits.Header, challenge_id: str) -> None:
        found_id = header.get("CHALLENG")
        if found_id != challenge_id:
            raise InputError(f"it is for another challenge (CHALLENG = {found_id!r})")
        version = header.get("FORMAT")
        if version != FORMAT:
            raise InputError(f"its FORMAT is {version!r}, not {FORMAT}")
        name = shortened(str(header.get("ENTRANT") or ""))
        if name:
            self.entrant = name[:_MOST_NAME_CHARACTERS]
        self.about = {key: shortened(str(header[key])) for key in CREDITS if header.get(key)}

    def _add(
        self, hdu: Any, hdu_number: int, problems: list[dict[str, Any]], file_bytes: int
    ) -> None:
        """Note where one array of an answer is, and what its header states."""
        header = hdu.header
        name = hdu.name.lower()
        number = header.get("PROBLEM")
        if type(number) is not int or not 0 <= number < len(problems):
            raise InputError(f"HDU {hdu_number} has no valid PROBLEM")
        problem = problems[number]
        slot = problem["answer"].get(name.upper())
        if slot is None or name in self._arrays.get(number, {}):
            raise InputError(
                f"HDU {hdu_number} is named {hdu.name!r}, which is unknown or repeated"
            )
        stored = _locate_array(hdu, hdu_number, tuple(slot["shape"]), file_bytes)
        self._arrays.setdefault(number, {})[name] = stored
        method = shortened(str(header.get("METHOD", "")))
        self.methods.setdefault(problem["track"], method)
        seconds = header.get("SECONDS")
        if type(seconds) in (int, float) and 0 <= seconds < _MOST_STATED_SECONDS:
            self.seconds[number] = float(seconds)

    def _require_complete(self, problems: list[dict[str, Any]]) -> None:
        if not self._arrays:
            raise InputError("it holds no answers")
        entered = [problem for problem in problems if problem["track"] in self.methods]
        lacking = [problem["problem"] for problem in entered if not self._has_answer(problem)]
        if lacking:
            numbers = listing(lacking, _MOST_PROBLEMS_LISTED)
            raise InputError(f"it is incomplete: no answer to problem {numbers}")

    def _has_answer(self, problem: dict[str, Any]) -> bool:
        given = self._arrays.get(problem["problem"], {})
        return all(
            name.lower() in given or slot.get("unless", "").lower() in given
            for name, slot in problem["answer"].items()
            if slot["required"]
        )


def _require_modest_size(file_bytes: int, problems: list[dict[str, Any]]) -> None:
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


def _locate_array(hdu: Any, hdu_number: int, shape: tuple[int, ...], file_bytes: int) -> _Stored:
    """Where the HDU's data are, which must be plain floats of this shape and all there."""
    header = hdu.header
    scaled = header.get("BSCALE", 1) != 1 or header.get("BZERO", 0) != 0
    if type(hdu) is not fits.ImageHDU or header["BITPIX"] not in _FLOAT_TYPES or scaled:
        raise InputError(f"HDU {hdu_number} is not a plain image of floats")
    offset_bytes = hdu.fileinfo()["datLoc"]
    if hdu.shape != shape:
        raise InputError(f"HDU {hdu_number} has shape {hdu.shape}, not {shape}")
    if offset_bytes + hdu.size > file_bytes:
        raise InputError(f"HDU {hdu_number} is cut short")
    return _Stored(offset_bytes, _FLOAT_TYPES[header["BITPIX"]], hdu.shape)
