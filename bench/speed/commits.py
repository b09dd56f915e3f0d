"""A plugin's git repository: its commits, and the plugin as it was at each."""

import os
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from bench.core.errors import InputError

_NAMELESS = {
    f"GIT_{role}_{key}": "skybench" for role in ("AUTHOR", "COMMITTER") for key in ("NAME", "EMAIL")
}
_LAST_LINES = 5


class Repository:
    """`folder` holds the plugin's project, and may lie anywhere within the repository."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        if not any((folder / name).is_file() for name in ("pyproject.toml", "setup.py")):
            raise InputError(f"{self.folder} has no pyproject.toml; run this in a plugin's folder")
        try:
            self.root = Path(self._git("rev-parse", "--show-toplevel"))
            self.head = self.resolve("HEAD")
        except InputError:
            raise InputError(
                f"{self.folder} has no commit yet. Make one: git init && git add . && git commit"
            ) from None
        self._uncommitted = ""

    def resolve(self, name: str) -> str:
        """The hash of a commit."""
        try:
            return self._git("rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}")
        except InputError:
            raise InputError(f"the repository has no commit {name}") from None

    def last_commits(self, count: int) -> list[str]:
        """HEAD and those before it, the oldest first."""
        return self._git(
            "rev-list", "--first-parent", "--reverse", "-n", str(count), "HEAD"
        ).split()

    def working_tree(self) -> str:
        """HEAD, or a commit on no branch that holds the changes. The index is left as it is."""
        with tempfile.TemporaryDirectory() as scratch:
            index = {"GIT_INDEX_FILE": str(Path(scratch, "index"))}
            self._git("read-tree", "HEAD", **index)
            self._git("add", "--update", ".", **index)
            # Not every new file, as a run's results may lie here too.
            new_code = self._git(
                "ls-files", "-z", "--others", "--exclude-standard", "*.py", **index
            )
            self._git("add", "--", *filter(None, new_code.split("\0")), **index)
            tree = self._git("write-tree", **index)
        if tree == self._git("rev-parse", "HEAD^{tree}"):
            return self.head
        self._uncommitted = self._git(
            "commit-tree", tree, "-p", "HEAD", "-m", "changes", **_NAMELESS
        )
        return self._uncommitted

    def usual_base(self, new: str, past: list[str]) -> str:
        """The oldest of `past`, or else the last commit before `new`, if there is one."""
        earlier = [commit for commit in past if commit != new]
        if earlier:
            return earlier[0]
        return self.head if new != self.head else self.last_commits(2)[0]

    def name_of(self, commit: str) -> str:
        """For people."""
        if commit == self._uncommitted:
            return "the working tree"
        return self._git("log", "-1", "--format=%h (%s)", commit)

    def install(self, commit: str, scratch: Path) -> tuple[Path, str]:
        """Build the plugin as it was, without its dependencies; returns where, and its name."""
        source, site = scratch / "source", scratch / "site"
        scratch.mkdir()
        index = {"GIT_INDEX_FILE": str(scratch / "index")}
        self._git("read-tree", commit, **index)
        self._git("-C", str(self.root), "checkout-index", "--all", f"--prefix={source}/", **index)
        project = source / self.folder.relative_to(self.root)
        pip = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--target",
            str(site),
        ]
        checked([*pip, str(project)], f"{self.name_of(commit)} cannot be built")
        distribution, *_ = metadata.distributions(path=[str(site)])
        return site, distribution.name

    def _git(self, *arguments: str, **variables: str) -> str:
        return checked(["git", "-C", str(self.folder), *arguments], "git failed", **variables)


def checked(command: list[str], fault: str, **variables: str) -> str:
    """What a command prints, or an error with its last words."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | variables, check=False
        )
    except OSError as error:
        raise InputError(f"{fault}: {command[0]}: {error.strerror}") from None
    if done.returncode:
        last_lines = (done.stderr or done.stdout).strip().splitlines()[-_LAST_LINES:]
        raise InputError("\n".join([f"{fault}:", *last_lines]))
    return done.stdout.strip()
