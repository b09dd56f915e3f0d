"""An entry's own Python environment, made by uv.

No step has both the network and the entrant's code. Downloading takes only wheels, which install
without running anything. Building a wheel runs the entrant's code, so it has no network, and hands
its result back through a pipe.
"""

import contextlib
import os
import re
import sys
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from importlib import metadata
from pathlib import Path

import uv
from packaging.utils import canonicalize_name, parse_wheel_filename

from bench.challenge.code.entry_file import Checkout, CodeEntry, from_index
from bench.challenge.code.sandbox import EntryFailure, Sandbox, Unavailable
from bench.core import limits, sources
from bench.core.errors import InputError, OutsideFailure
from bench.io.cache import cache_folder
from bench.io.decoding import read_toml

_DOWNLOAD_SECONDS = 1800
_LEAST_MEMORY_BYTES = 2_000_000_000
_MOST_METADATA_BYTES = 1_000_000
_LONGEST_FILE_NAME = 256
_UNFETCHED = re.compile(r"Failed to fetch|Request failed|error sending request")
"""How uv says that the index is out of reach, which is no fault of the entry's."""
_UNREACHED = "unable to access"
"""How git says so of a host, which may be down or may not exist."""
_NO_ENTRY_POINT = {"skybench": ["bench_simd"]}
"""Modules that an editable installation lists nowhere."""
_CHECK_OUT = """
git init --quiet "$1" && cd "$1" && git config core.symlinks false &&
git -c "safe.directory=*" fetch --quiet --depth 1 -- "$2" "$3" && git checkout --quiet FETCH_HEAD
"""
_BUILD = """
cd "$(mktemp -d)" && cp -R "$1" source && chmod -R u+w source &&
"$3" build --wheel --offline --no-build-isolation --no-sources --python "$4" -o built "source/$2" &&
cd built && { ls *.whl && cat *.whl; } > "/dev/fd/$5"
"""


class Installer:
    """Makes environments in a work folder. What the tools print goes into `log`."""

    def __init__(
        self, sandbox: Sandbox, work: Path, seconds: float, memory_bytes: int, log: list[str]
    ) -> None:
        self._uv = Path(uv.find_uv_bin()).resolve()
        self._sandbox = sandbox
        self._tools = sandbox.showing([self._uv], UV_NO_CONFIG="1", UV_PYTHON_DOWNLOADS="never")
        self._work = work
        self._seconds = seconds
        self._memory_bytes = max(memory_bytes, _LEAST_MEMORY_BYTES)
        self._log = log
        self.packages: list[str] = []
        """Once it is installed: all that the environment has, with the versions."""

    def install(self, entry: CodeEntry, ours: Iterable[str]) -> tuple[Sandbox, Path]:
        """A sandbox that shows the entry's environment, and its Python; or `EntryFailure`.

        `ours` names the distributions that it gets from this installation, whatever an index has.
        So it gets any other that it needs in the very version that is installed here.
        """
        packages = [(path, "") for path in entry.paths]
        packages += [(self._checked_out(each), each.folder) for each in entry.checkouts]
        wheels = [self._wheel(root, folder) for root, folder in packages]
        python = self._new_python("env")
        own = {canonicalize_name(name): metadata.distribution(name) for name in ours}
        wanted = [text for each in own.values() for text in each.requires or []]
        wanted += [*entry.versions, *(wheel.as_uri() for wheel in wheels)]
        lendable = _lendable()
        pins = self._resolved(python, wanted, lendable, without=own)
        self.packages = [pin.rpartition("/")[2] for pin in pins]
        self._add(python, [pin for pin in pins if pin not in lendable], "--no-deps")
        lent = [*own.values(), *(lendable[pin] for pin in pins if pin in lendable)]
        shown = self._lend(lent)
        programs = f"{python.parent}:/usr/local/bin:{os.defpath}"
        sandbox = self._sandbox.showing(
            [*shown, self._work / "env", self._work / "lent"], PATH=programs
        )
        return sandbox, python

    def _checked_out(self, checkout: Checkout) -> Path:
        target = self._new_folder("checkout")
        sandbox = self._tools.showing([], GIT_TERMINAL_PROMPT="0")
        command = ["sh", "-c", _CHECK_OUT, "sh", target, checkout.url, checkout.commit]
        self._download(sandbox.online(target), command, f"{checkout.url} cannot be fetched")
        return target

    def _wheel(self, root: Path, folder: str) -> Path:
        """Of a package's folder, or the wheel itself. It may depend on the index alone."""
        try:
            if root.is_file():
                name, content = root.name, root.read_bytes()
            else:
                name, content = self._built(root, folder)
            parse_wheel_filename(Path(name).name)
            wheel = self._new_folder("wheel") / Path(name).name
            wheel.write_bytes(content)
            _from_index(_requirements_in(wheel))
        except OutsideFailure:
            raise
        except (ValueError, zipfile.BadZipFile) as error:
            cause = str(error).replace(f"{root}/", "")
            raise EntryFailure(f"{folder or root.name} cannot be installed: {cause}") from None
        return wheel

    def _built(self, root: Path, folder: str) -> tuple[str, bytes]:
        """The name and the content of its wheel."""
        python = self._new_python(self._new_folder("build").name)
        self._add(python, _from_index(_build_requirements(root / folder)))
        sandbox = self._tools.showing([root, python.parents[1]])
        reading, writing = os.pipe()
        command = ["sh", "-c", _BUILD, "sh", root, folder, self._uv, python, writing]
        inmate = sandbox.start(command, self._memory_bytes, [writing])
        os.close(writing)
        try:
            with (
                os.fdopen(reading, "rb") as pipe,
                inmate.limited(self._seconds, self._memory_bytes),
            ):
                name = pipe.readline(_LONGEST_FILE_NAME).decode().strip()
                content = pipe.read(int(limits.SUBMISSION_BYTES.value))
            if not content:
                raise EntryFailure(_last_words(inmate.output.peek()))
        except EntryFailure as failure:
            self._log.append(inmate.output.peek())
            raise InputError(f"as it was built, {failure}") from None
        finally:
            inmate.close()
        return name, content

    def _new_python(self, name: str) -> Path:
        base = Path(sys._base_executable).resolve()  # type: ignore[attr-defined]
        self._call_uv("venv", "--python", base, self._work / name)
        return self._work / name / "bin" / "python"

    def _resolved(
        self, python: Path, wanted: list[str], preferred: Iterable[str], without: Iterable[str]
    ) -> list[str]:
        """Every package that is needed, pinned; to a preferred version where that will do."""
        pins = self._listed(preferred)
        options = ["--no-build", "--no-header", "--no-annotate", "--python", python]
        options += ["--excludes", self._listed(without), "--output-file", pins]
        self._call_uv("pip", "compile", self._listed(wanted), *options)
        return pins.read_text("utf-8").splitlines()

    def _add(self, python: Path, requirements: list[str], *options: str) -> None:
        """Only once for each environment, as uv starts its Python, which runs what it holds."""
        if requirements:
            common = ["--no-build", "--link-mode", "copy", "--python", python]
            self._call_uv("pip", "install", "-r", self._listed(requirements), *common, *options)

    def _lend(self, distributions: Iterable[metadata.Distribution]) -> list[Path]:
        """Link their files into the environment, behind its own; returns where they really are."""
        # By this name skybench knows them for libraries, and not for a plugin's own helpers.
        lent = self._work / "lent" / "site-packages"
        lent.mkdir(parents=True)
        places = {path.name: path.resolve() for each in distributions for path in _top_level(each)}
        for name, place in places.items():
            (lent / name).symlink_to(place)
        version = f"python{sys.version_info.major}.{sys.version_info.minor}"
        (self._work / "env" / "lib" / version / "site-packages" / "_lent.pth").write_text(f"{lent}")
        return list(places.values())

    def _call_uv(self, *arguments: object) -> None:
        cache = cache_folder().resolve() / "uv"
        cache.mkdir(parents=True, exist_ok=True)
        sandbox = self._tools.showing([], UV_CACHE_DIR=str(cache)).online(self._work, cache)
        command = [self._uv, "--quiet", *arguments]
        self._download(sandbox, command, "its packages cannot be installed")

    def _download(self, sandbox: Sandbox, command: Sequence[object], failure: str) -> None:
        with contextlib.closing(sandbox.start(command, self._memory_bytes)) as inmate:
            with inmate.limited(_DOWNLOAD_SECONDS, self._memory_bytes):
                status = inmate.wait()
            words = " ".join(inmate.output.take().split())
        if status and _UNFETCHED.search(words):
            raise OutsideFailure(f"the package index is out of reach: {words}")
        if status and _UNREACHED in words:
            raise Unavailable(f"{failure} now, and it may be entered again: {words}")
        if status:
            raise EntryFailure(f"{failure}: {words}")

    def _listed(self, lines: Iterable[str]) -> Path:
        file = self._new_folder("list") / "requirements.txt"
        file.write_text("".join(f"{line}\n" for line in lines), "utf-8")
        return file

    def _new_folder(self, kind: str) -> Path:
        folder = self._work / f"{kind}-{len(list(self._work.iterdir()))}"
        folder.mkdir()
        return folder


def _from_index(requirements: Iterable[str]) -> list[str]:
    checked = []
    for text in requirements:
        try:
            checked.append(from_index(str(text)))
        except InputError as error:
            raise InputError(f"its requirement {text!r} {error}") from None
    return checked


def _build_requirements(package: Path) -> list[str]:
    file = package / "pyproject.toml"
    match read_toml(file) if file.exists() else {}:
        case {"build-system": {"requires": list(requirements)}}:
            return requirements
    return ["setuptools"]


def _requirements_in(wheel: Path) -> Iterator[str]:
    with zipfile.ZipFile(wheel) as archive:
        for member in archive.infolist():
            if re.fullmatch(r"[^/]+\.dist-info/METADATA", member.filename):
                if member.file_size > _MOST_METADATA_BYTES:
                    raise InputError("its METADATA is too large")
                folder = zipfile.Path(archive, member.filename.removesuffix("METADATA"))
                yield from metadata.PathDistribution(folder).requires or []  # type: ignore[arg-type]


def _lendable() -> dict[str, metadata.Distribution]:
    """By their pins, the distributions here that came from an index and list their files."""
    found: dict[str, metadata.Distribution] = {}
    for each in metadata.distributions():
        if each.read_text("RECORD") and not each.read_text("direct_url.json"):
            found.setdefault(f"{canonicalize_name(each.name)}=={each.version}", each)
    return found


def _top_level(distribution: metadata.Distribution) -> Iterator[Path]:
    """Its folders and files on the import path, also where it is installed as editable."""
    names = {file.parts[0] for file in distribution.files or []} - {"..", "__pycache__"}
    yield from (Path(str(distribution.locate_file(name))) for name in names)
    modules = [point.module for point in distribution.entry_points.select(group="bench")]
    modules += _NO_ENTRY_POINT.get(distribution.name, [])
    yield from filter(None, (sources.locate(sources.top_level(module)) for module in modules))


def _last_words(output: str) -> str:
    """The line that most likely names the cause of a failed build."""
    errors = re.findall(r"^\s*(\w*(?:Error|Exception): .*)$", output, re.MULTILINE)
    return f"it failed with {errors[-1]}" if errors else "it gave no wheel"
