"""`validate_entry`: all that can be found wrong with an entry without the truth."""

from pathlib import Path

from bench.challenge.admission import name_fault
from bench.challenge.code.entry_file import CodeEntry
from bench.challenge.manifest import Manifest, read_manifest
from bench.challenge.submission import Fault, Submission
from bench.core.errors import InputError


def validate_entry(public: str | Path, file: str | Path) -> list[str]:
    """Find every fault of an entry, before it is handed in.

    It needs neither the truth nor a plugin. Of an entry of code it checks the file and its paths,
    and installs and runs nothing.

    Parameters
    ----------
    public : str or Path
        The challenge's public folder, or the folder that holds it.
    file : str or Path
        A submission in FITS, or an entry of code, whose name ends in `.toml`.

    Returns
    -------
    list of str
        A line for each fault. One that starts with a track's name costs that track alone.

    Raises
    ------
    InputError
        If `public` is not a challenge's public folder, or `file` is not a file.
    """
    _, manifest = read_manifest(public, "public")
    path = ordinary_file(file)
    entry = CodeEntry.read(path, manifest) if is_code(path) else checked(path, manifest)
    return [str(fault) for fault in faults_of(entry, entry.entrant, manifest)]


def checked(path: Path, manifest: Manifest) -> Submission:
    """A submission with the faults of its layout and of its values."""
    submission = Submission.open(path, manifest)
    submission.check_values()
    return submission


def faults_of(entry: Submission | CodeEntry, team: str, manifest: Manifest) -> list[Fault]:
    """Its own, and that of its team's name. A file that cannot be read is not asked for one."""
    is_unread = not team and any(fault.track is None for fault in entry.faults)
    cause = "" if is_unread else name_fault(team, manifest["rules"])
    return [*entry.faults, Fault(None, cause)] if cause else entry.faults


def is_code(path: Path) -> bool:
    """Whether it is an entry of code."""
    return path.suffix.lower() == ".toml"


def ordinary_file(file: str | Path) -> Path:
    """Its path, or that of a folder's ENTRY.toml. A pipe could not be read twice."""
    if (Path(file) / "ENTRY.toml").is_file():
        return Path(file) / "ENTRY.toml"
    if not Path(file).is_file():
        raise InputError(f"{file} is not a file")
    return Path(file)
