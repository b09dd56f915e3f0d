"""`read_fields`: the files of `simulate`, or a challenge's practice fields, as objects again."""

import functools
from pathlib import Path

from bench.core.errors import InputError
from bench.discovery.registry import Paths, discover
from bench.io.fits_files import open_hdus
from bench.suites.simulation import FORMAT
from bench.tracks.protocol import Field, Track

_TRUTH = "-truth.fits"


def read_fields(folder: str | Path, *, plugins: Paths = ()) -> list[Field]:
    """Read the fields that `bench simulate` has written, or a challenge's practice fields.

    Parameters
    ----------
    folder : str or Path
        That of `out`, or that of one dataset within it.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins, for a track that one of them defines.

    Returns
    -------
    list of (problem, truth)
        As a method's `train` is given them, dataset by dataset. The truths of skybench's own
        tracks hold the true sky, but not the further problems that only the scoring uses.

    Raises
    ------
    InputError
        If the folder holds no such fields, or their track is unknown.
    """
    truths = [*Path(folder).glob(f"*{_TRUTH}"), *Path(folder).glob(f"*/*{_TRUTH}")]
    if not truths:
        raise InputError(f"{folder} holds no fields with their truth, as `bench simulate` writes")
    track = functools.cache(discover(plugins).track)
    truths.sort(key=lambda path: (path.parent, len(path.name), path.name))
    problems = [path.with_name(path.name.replace(_TRUTH, ".fits")) for path in truths]
    return [read_field(track(_track_of(path)), path) for path in problems]


def read_field(track: Track, problem: Path) -> Field:
    """From the file of its problem, and that of its truth beside it."""
    truth = problem.with_name(problem.stem + _TRUTH)
    return Field(track.files.read_problem(problem), track.files.read_truth(truth))


def _track_of(path: Path) -> str:
    with open_hdus(path) as hdus:
        primary = hdus[0]
        if primary.header["FORMAT"] > FORMAT:
            raise InputError(f"{path} has format {primary.header['FORMAT']}; upgrade skybench")
        return primary.header["TRACK"]
