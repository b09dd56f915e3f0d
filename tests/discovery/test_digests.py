"""Which source files a result depends on."""

import shutil
from pathlib import Path

import bench
from bench.core import sources
from bench.discovery import digests


def test_a_plugins_source_is_all_that_it_imports_locally(write):
    plugin = write("p/main.py", "import numpy, bench, a\ndef f():\n    from pack import inner")
    write("p/a.py", "import importlib\nimportlib.import_module('b')")
    for name in ("b.py", "pack/__init__.py", "pack/table.dat", "unrelated.py"):
        write(f"p/{name}", "")
    assert list(sources.source_files(plugin)) == [
        "a.py",
        "b.py",
        "main.py",
        "pack/__init__.py",
        "pack/table.dat",
    ]


def test_an_edit_to_any_file_of_the_engine_changes_its_digest(tmp_path, monkeypatch):
    engine = Path(bench.__file__).parent
    assert engine == sources.ENGINE
    copy = shutil.copytree(engine, tmp_path / "bench", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(sources, "ENGINE", copy)
    layers = ("core", "science", "tracks", "results")
    scoring = [path for layer in layers for path in (copy / layer).rglob("*.py")]
    assert copy / "tracks" / "shear" / "metrics.py" in scoring
    seen = {digests.engine_digest()}
    for path in scoring:
        path.write_text(path.read_text() + "\n")
        seen.add(digests.engine_digest())
    assert len(seen) == len(scoring) + 1
