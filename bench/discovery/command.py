"""The method `command`: a program in any language, which reads and writes FITS files."""

import os
import shlex
import shutil
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bench.core.errors import InputError, InvalidAnswer, ProgramFailure, Skip, describe
from bench.io.scratch import scratch_folder
from bench.tracks.answers import Answer, of_images
from bench.tracks.protocol import Program, Track

_SKIP_STATUS = 77
"""As in Automake's tests."""
_PLACES = ("{problem}", "{answer}")


@dataclass
class Command(Program):
    """Runs a program, which is handed the problem as a FITS file and writes its answer as one.

    Parameters
    ----------
    run : str
        The command, which is split as a shell would but is run without one. The two files' names
        replace `{problem}` and `{answer}`, or else are added at its end.
    track : str, optional
        The track on which it races. It is needed only if the suite has several.
    """

    run: str
    track: str | None = None
    _on: ClassVar[Track]

    def __post_init__(self) -> None:
        try:
            self.words = [os.path.expanduser(word) for word in shlex.split(self.run)]  # noqa: PTH111
        except ValueError as error:
            raise InputError(f"run={self.run} cannot be split into words: {error}") from None
        program = self.words[0] if self.words else ""
        if not shutil.which(program):
            cause = "is not found"
            if Path(program).is_file():
                cause = f"cannot be run; try `chmod +x {program}`, and ./ before its name"
            raise InputError(f"the program {program!r} {cause}")

    def answer(self, problem: Any) -> Answer:
        from astropy.io import fits

        track = self._on
        slots = track.slots(problem)
        primary = fits.PrimaryHDU(header=fits.Header({"FORMAT": 1, "TRACK": track.name}))
        with scratch_folder() as folder:
            files = Path(folder, "problem.fits"), Path(folder, "answer.fits")
            fits.HDUList([primary, *track.files.problem_hdus(problem)]).writeto(files[0])
            self._call(files)
            return of_images(_read_images(files[1], [name.lower() for name in slots]), slots)

    def _call(self, files: tuple[Path, Path]) -> None:
        words = list(self.words)
        for place, file in zip(_PLACES, map(str, files), strict=True):
            if place not in self.run:
                words.append(place)
            words = [word.replace(place, file) for word in words]
        try:
            status = subprocess.run(words, stdin=subprocess.DEVNULL, check=False).returncode
        except OSError as error:
            cause = f"{error.strerror}. A script's first line must name its interpreter, after #!"
            raise ProgramFailure(f"{words[0]} cannot be started: {cause}") from None
        if status == _SKIP_STATUS:
            raise Skip(f"the program declined, with status {status}")
        if status < 0:
            raise ProgramFailure(f"{words[0]} was killed: {signal.strsignal(-status)}")
        if status:
            raise ProgramFailure(f"{words[0]} exited with status {status}")


def command_for(track: Track) -> type:
    """`Command`, with the verbs of this track."""
    return type(
        Command.__name__, (Command, track.program), {"_on": track, "__doc__": Command.__doc__}
    )


def _read_images(path: Path, names: list[str]) -> Answer:
    """The images of these names, as far as the file has them."""
    from astropy.io import fits

    if not path.exists():
        raise InvalidAnswer("the program wrote no answer; it is given the file's name last")
    try:
        with fits.open(path, memmap=False) as hdus:
            images = {hdu.name.lower(): hdu.data for hdu in hdus if hdu.is_image and hdu.size}
    except (OSError, ValueError, TypeError) as error:
        raise InvalidAnswer(f"the answer is not a whole FITS file: {describe(error)}") from None
    if strangers := images.keys() - set(names):
        found = ", ".join(sorted(strangers)).upper()
        raise InvalidAnswer(f"the answer has {found}; its images are {', '.join(names).upper()}")
    return {name: np.asarray(image, image.dtype.type) for name, image in images.items()}
