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
from bench.io.fits_files import is_fits
from bench.run.serve import shortened

_BLOCK_BYTES = 2880
_MOST_NAME_CHARACTERS = 60


@dataclass(frozen=True)
class _Stored:
    offset: int
    dtype: str
    shape: tuple[int, ...]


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
    _arrays: dict[int, dict[str, _Stored]] = field(default_factory=dict)

    @classmethod
    def open(cls, path: Path, manifest: dict[str, Any]) -> "Submission":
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
        if self.fault:
            raise InvalidAnswer(self.fault)
        return {
            name: np.fromfile(self.path, s.dtype, math.prod(s.shape), offset=s.offset)
            .astype(s.dtype[1:])
            .reshape(s.shape)
            for name, s in self._arrays[problem].items()
        }

    def _index(self, manifest: dict[str, Any]) -> None:
        problems, size = manifest["problems"], self.path.stat().st_size
        shapes = [slot["shape"] for problem in problems for slot in problem["answer"].values()]
        needed = sum(8 * math.prod(shape) + 2 * _BLOCK_BYTES for shape in shapes) + _BLOCK_BYTES
        limits.SUBMISSION_BYTES.enforce(size, "its size")
        if size > 2 * needed:
            raise InputError(f"it has {size} bytes, over twice the {needed} that all answers need")
        with self.path.open("rb") as stream:
            plain = stream.read(6) == b"SIMPLE"
            self.digest = hashlib.file_digest(stream, "sha256").hexdigest()[:24]
        if not (plain and is_fits(self.path)) or size % _BLOCK_BYTES:
            raise InputError("it is not a whole, uncompressed FITS file")
        with fits.open(self.path, disable_image_compression=True, memmap=False) as hdus:
            primary = hdus[0].header
            if primary.get("CHALLENG") != manifest["id"]:
                raise InputError(
                    f"it is for another challenge (CHALLENG = {primary.get('CHALLENG')!r})"
                )
            if primary.get("FORMAT") != FORMAT:
                raise InputError(f"its FORMAT is {primary.get('FORMAT')!r}, not {FORMAT}")
            self.entrant = (
                shortened(str(primary.get("ENTRANT") or ""))[:_MOST_NAME_CHARACTERS] or self.entrant
            )
            # One at a time, so that a file with endless headers is stopped at its first false one.
            for number, hdu in enumerate(hdus):
                if number:
                    self._add(hdu, number, problems, size)
        if not self._arrays:
            raise InputError("it holds no answers")
        lacking = [
            problem["problem"]
            for problem in problems
            for name, slot in problem["answer"].items()
            if slot["required"]
            and problem["track"] in self.methods
            and name.lower() not in self._arrays.get(problem["problem"], {})
        ]
        if lacking:
            raise InputError(
                f"it is incomplete: no answer to problem {listing(dict.fromkeys(lacking), 5)}"
            )

    def _add(self, hdu: Any, number: int, problems: list[dict[str, Any]], size: int) -> None:
        header, name = hdu.header, hdu.name.lower()
        problem = header.get("PROBLEM")
        if type(problem) is not int or not 0 <= problem < len(problems):
            raise InputError(f"HDU {number} has no valid PROBLEM")
        if name.upper() not in problems[problem]["answer"] or name in self._arrays.get(problem, {}):
            raise InputError(f"HDU {number} is named {hdu.name!r}, which is unknown or repeated")
        scaled = header.get("BSCALE", 1) != 1 or header.get("BZERO", 0) != 0
        if type(hdu) is not fits.ImageHDU or header["BITPIX"] not in (-32, -64) or scaled:
            raise InputError(f"HDU {number} is not a plain image of floats")
        stored = _Stored(hdu.fileinfo()["datLoc"], f">f{-header['BITPIX'] // 8}", hdu.shape)
        if stored.shape != (expected := tuple(problems[problem]["answer"][name.upper()]["shape"])):
            raise InputError(f"HDU {number} has shape {stored.shape}, not {expected}")
        if stored.offset + hdu.size > size:
            raise InputError(f"HDU {number} is cut short")
        self._arrays.setdefault(problem, {})[name] = stored
        self.methods.setdefault(
            problems[problem]["track"], shortened(str(header.get("METHOD", "")))
        )
        if type(seconds := header.get("SECONDS")) in (int, float) and 0 <= seconds < 1e9:
            self.seconds[problem] = float(seconds)
