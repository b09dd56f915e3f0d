"""The manual's workflow, as far as it can run without GitHub."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import bench

PAGE = (Path(__file__).parents[2] / "docs" / "challenges-on-github.md").read_text("utf-8")
WORKFLOWS = [yaml.safe_load(text) for text in re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)]
STEPS = [step for each in WORKFLOWS for job in each["jobs"].values() for step in job["steps"]]


def test_no_script_has_an_expression_and_no_pull_request_a_secret():
    assert [step for step in STEPS if "${{" in step.get("run", "")] == []
    validating, judging = WORKFLOWS
    # YAML reads the key `on` as true.
    assert (validating[True], "secrets" in str(validating)) == ("pull_request", False)
    assert set(judging[True]) == {"schedule", "workflow_dispatch"}
    assert "secrets" not in str(judging["jobs"]["judge"])


@pytest.mark.slow
def test_each_merged_pull_request_is_entered_once(created, outsider):
    shutil.copytree(created, "contest")
    git = ["git", "-C", "pulled", "-c", "user.name=a", "-c", "user.email=a@example.org"]
    subprocess.run(["git", "init", "-q", "pulled"], check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", "Start"], check=True)
    merged = []
    pulls = [("ann", "ann/entry.fits"), ("bob", "bob/entry.fits"), ("ann", "notes.txt")]
    for day, (author, file) in enumerate(pulls, 1):
        path = Path("pulled/entries", file)
        path.parent.mkdir(parents=True, exist_ok=True)
        outsider.writeto(path) if day == 1 else path.write_text("no answers")
        subprocess.run([*git, "add", "."], check=True)
        subprocess.run([*git, "commit", "-qm", "Enter"], check=True)
        commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True)
        merged.append(f"2027-01-0{day}T10:00:00Z {author} {commit}")
    Path("merged.txt").write_text("".join(merged))
    (script,) = (step["run"] for step in STEPS if step.get("name") == "Enter")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for _ in range(2):
        subprocess.run(["bash", "-ec", script], env=environment, check=True)
    entries = bench.list_entries("contest")[["entry", "team", "outcome"]].to_numpy().tolist()
    assert entries == [[1, "ann", "accepted"], [2, "bob", "invalid"]]
    assert "psf,ann,1," in Path("site/standings.csv").read_text()
