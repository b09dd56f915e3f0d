"""ENTRY.toml: which packages to install, and which of their methods to run."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement

from bench.challenge.manifest import Manifest, tracks_of
from bench.challenge.submission import Fault
from bench.core import limits, sources
from bench.core.errors import InputError, listing, unknown
from bench.discovery import digests
from bench.discovery.entries import CREDITS
from bench.io.decoding import read_toml
from bench.run.processes.serve import shortened

FORMAT = 1
_KEYS = ("format", "team", "requirements", "methods", *CREDITS)
_PACKAGE_FILES = ("pyproject.toml", "setup.py")
_MOST_REQUIREMENTS = 100
_GIT = re.compile(
    r"(?:[\w.-]+\s*@\s*)?git\+(?P<url>https://[^\s#]+)@(?P<commit>[0-9a-f]{40})"
    r"(?:#subdirectory=(?P<folder>\w[\w-]*(?:/\w[\w-]*)*))?"
)


@dataclass(frozen=True)
class Checkout:
    """One commit of a repository, and the folder in it that holds a package."""

    url: str
    commit: str
    folder: str


@dataclass
class CodeEntry:
    """What the file asks for, and all that is wrong with it."""

    path: Path
    entrant: str = ""
    digest: str = ""
    faults: list[Fault] = field(default_factory=list)
    about: dict[str, str] = field(default_factory=dict)
    methods: list[str] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    """Packages' folders, and wheels."""
    checkouts: list[Checkout] = field(default_factory=list)
    versions: list[str] = field(default_factory=list)
    """Requirements that the package index is to meet."""

    @classmethod
    def read(cls, path: Path, manifest: Manifest) -> "CodeEntry":
        """Check the file and its paths. Nothing is installed or run."""
        entry = cls(path)
        try:
            table = read_toml(path)
        except InputError as error:
            entry._note(str(error).replace(str(path), "it"))
            return entry
        entry._take(table, tracks_of(manifest))
        entry.digest = hashlib.sha256(json.dumps(table, default=str).encode()).hexdigest()
        return entry

    def copied(self, folder: Path, private: Path) -> "CodeEntry":
        """With its packages copied into a folder, and a digest of all that it consists of."""
        for path in self.paths:
            if private.resolve().is_relative_to(path) or path.is_relative_to(private.resolve()):
                self._note(f"{path.name} overlaps the challenge's own folder")
        if self.faults:
            return replace(self, digest=self.digest[: digests.CHARACTERS])
        shutil.copyfile(self.path, folder / "ENTRY.toml")
        copies = [folder / "packages" / str(n) / path.name for n, path in enumerate(self.paths)]
        for path, copy in zip(self.paths, copies, strict=True):
            for file in sources.files_in(path):
                target = copy / file.relative_to(path)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, target)
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        digest = digests.digest({path.relative_to(folder).as_posix(): path for path in files})
        return replace(self, paths=copies, digest=digest)

    def _note(self, cause: str) -> None:
        self.faults.append(Fault(None, shortened(cause)))

    def _take(self, table: dict[str, Any], tracks: list[str]) -> None:
        for key, value in table.items():
            if key not in _KEYS:
                self._note(str(unknown("key", key, _KEYS)))
            elif key in ("team", *CREDITS) and not _is_text(value):
                self._note(f"{key} must be text, in quotes")
        if table.get("format", FORMAT) != FORMAT:
            self._note(f"its format is {table['format']!r}, and this skybench reads {FORMAT}")
        self.entrant = _text(table.get("team", ""))
        self.about = {key: _text(table[key]) for key in CREDITS if table.get(key)}
        self.methods = list(self._texts(table, "methods"))
        if not (0 < len(self.methods) <= len(tracks) and all(map(str.strip, self.methods))):
            self._note(f"methods must name one method for each track it enters: {listing(tracks)}")
        requirements = list(self._texts(table, "requirements"))
        if len(requirements) > _MOST_REQUIREMENTS:
            self._note(f"it has over {_MOST_REQUIREMENTS} requirements")
        for text in requirements[:_MOST_REQUIREMENTS]:
            try:
                self._require(text.strip())
            except (InputError, OSError, ValueError) as error:
                self._note(f"the requirement {text!r} {error}")

    def _texts(self, table: dict[str, Any], key: str) -> Iterator[str]:
        given = table.get(key, [])
        for item in given if isinstance(given, list) else [given]:
            if isinstance(item, str):
                yield item
            else:
                self._note(f"{key} must be a list of texts in quotes, but holds {item!r}")

    def _require(self, text: str) -> None:
        if pinned := _GIT.fullmatch(text):
            self.checkouts.append(Checkout(pinned["url"], pinned["commit"], pinned["folder"] or ""))
        elif "://" in text or "git+" in text:
            raise InputError("must be git+https://ADDRESS@COMMIT, with all 40 digits of a commit")
        elif text.startswith(".") or text.endswith(".whl") or "/" in text:
            self.paths.append(_package_at(text, self.path.parent.resolve()))
        elif text and (self.path.parent / text).is_dir():
            raise InputError(f"would be fetched from the index. For your folder, write ./{text}")
        else:
            self.versions.append(from_index(text))


def from_index(text: str) -> str:
    """A requirement in its usual spelling. It must name a package, and not an address."""
    try:
        requirement = Requirement(text)
    except InvalidRequirement:
        raise InputError("is no name and version, such as scikit-learn==1.5.2") from None
    if requirement.url:
        raise InputError("is an address, which only the requirements of ENTRY.toml may be")
    return str(requirement)


def _package_at(text: str, home: Path) -> Path:
    """An entry must not have the organiser's files copied to where its code can read them."""
    path = (home / text).resolve()
    if not path.is_relative_to(home):
        raise InputError("lies outside the folder of this file")
    is_wheel = path.is_file() and path.suffix == ".whl"
    if not (is_wheel or any((path / name).is_file() for name in _PACKAGE_FILES)):
        cause = "is no wheel, and has no pyproject.toml" if path.exists() else "does not exist"
        raise InputError(cause)
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = filter(sources.is_content, subfolders)
        for name in filter(sources.is_content, [*subfolders, *names]):
            if Path(folder, name).is_symlink():
                raise InputError(f"holds a link, {Path(folder, name).relative_to(path)}")
    total_bytes = sum(file.stat().st_size for file in sources.files_in(path))
    limits.SUBMISSION_BYTES.enforce(total_bytes, "is too large")
    return path


def _is_text(value: Any) -> bool:
    """Several authors may come as a list."""
    return all(isinstance(item, str) for item in (value if isinstance(value, list) else [value]))


def _text(value: Any) -> str:
    return shortened(", ".join(map(str, value)) if isinstance(value, list) else str(value))
