"""`make speed`: measure HEAD and a base with ASV, and exit with 1 if HEAD is worse."""

import json
import os
import subprocess
import sys
from pathlib import Path

from bench.speed.verdict import STEADY_MEMORY, confirmed, least_values

ALLOWED = {"time": 1.8, "peakmem": 1.25, "track": 1.01}
"""The largest ratio of new to old that passes."""


def measure(commit, pattern):
    """Each benchmark's least value at this commit; None where it failed."""
    command = [
        sys.executable,
        "-m",
        "asv",
        "run",
        f"{commit}^!",
        "--record-samples",
        "--bench",
        pattern,
    ]
    for stale in Path(".asv/results").glob(f"*/{commit[:8]}-*.json"):
        stale.unlink()
    status = subprocess.run(command, env=os.environ | STEADY_MEMORY, check=False).returncode
    files = list(Path(".asv/results").glob(f"*/{commit[:8]}-*.json"))
    if not files:
        sys.exit(f"asv could not measure {commit[:8]} (exit status {status})")
    return least_values(json.loads(files[0].read_text()))


def main(base, pattern="."):
    def resolve(name):
        return subprocess.check_output(["git", "rev-parse", "--verify", name], text=True).strip()

    commits = resolve(base), resolve("HEAD")
    old, new = (measure(commit, pattern) for commit in commits)
    if not new:
        sys.exit(f"no benchmark matches {pattern!r}")
    worse = confirmed(measure, (commits[0], old), (commits[1], new), ALLOWED)
    print(f"\n{len(new)} benchmarks, {commits[1][:8]} against {commits[0][:8]}:")
    for name, line in worse.items():
        print(f"  WORSE {name}: {line}")
    print("FAILED" if worse else "PASSED: none is slower, larger or less accurate")
    sys.exit(bool(worse))


if __name__ == "__main__":
    main(*sys.argv[1:])
