"""Public files come from a server on this machine, or from a folder."""

import functools
import hashlib
import socket
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

import bench

CONTENT = b"stars"
SUM = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("BENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("BENCH_DATA", raising=False)
    monkeypatch.delenv("BENCH_DATA_URL", raising=False)


@pytest.fixture
def address(tmp_path):
    (tmp_path / "a.h5").write_bytes(CONTENT)
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_file_is_fetched_once_and_again_if_the_copy_is_damaged(address):
    kept = bench.fetch("a.h5", f"{address}/a.h5", SUM)
    assert bench.fetch("a.h5", f"{address}/gone", SUM).read_bytes() == CONTENT
    kept.write_bytes(b"damaged")
    assert bench.fetch("a.h5", f"{address}/a.h5", SUM).read_bytes() == CONTENT


def test_a_wrong_checksum_is_named_and_nothing_is_kept(address):
    with pytest.raises(bench.InputError, match="wrong checksum"):
        bench.fetch("a.h5", f"{address}/a.h5", "0" * 64)
    assert not list(Path("cache/data").iterdir())


@pytest.mark.parametrize("suite", ["des", "ktng"])
def test_a_suite_says_why_it_has_no_data(cli, monkeypatch, address, suite):
    monkeypatch.setenv("BENCH_DATA_URL", address)
    done = cli("run", suite)
    assert (done.status, "404" in done.err) == (2, True)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("BENCH_DATA_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        done = cli("run", suite)
    assert (done.status, "no connection" in done.err, "BENCH_DATA" in done.err) == (2, True, True)


def test_a_folder_serves_offline_and_is_checked_too(monkeypatch, tmp_path):
    monkeypatch.setenv("BENCH_DATA", str(tmp_path))
    with pytest.raises(bench.InputError, match=r"lacks a\.h5; get it from there"):
        bench.fetch("a.h5", "there", SUM)
    Path("a.h5").write_bytes(CONTENT)
    assert bench.fetch("a.h5", "there", SUM) == tmp_path / "a.h5"
    with pytest.raises(bench.InputError, match="wrong checksum"):
        bench.fetch("a.h5", "there", "0" * 64)


def test_a_cache_that_cannot_be_written_is_named(address):
    Path("cache").write_text("a file, where a folder is needed")
    with pytest.raises(bench.InputError, match=r"cannot be kept in .*cache"):
        bench.fetch("a.h5", f"{address}/a.h5", SUM)


def test_a_busy_server_is_asked_again(address, monkeypatch):
    answers = [SimpleHTTPRequestHandler.do_GET, lambda self: self.send_error(503)]
    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", lambda self: answers.pop()(self))
    assert bench.fetch("a.h5", f"{address}/a.h5", SUM).read_bytes() == CONTENT
