"""Threads that parse at once do not disturb each other."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import bench
from bench.core.syntax import parsed


class Litter:
    """Only the garbage collector frees it, and it then lets other threads run."""

    def __init__(self):
        self.cycle = self

    def __del__(self):
        time.sleep(0.002)


def count_statements(depth):
    if depth:
        return count_statements(depth - 1)
    Litter()
    return len(parsed("a = [b(c + 1)]\n" * 300).body)


def test_threads_may_parse_while_garbage_is_collected():
    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(count_statements, range(20))) == {300}


def test_no_other_module_calls_the_parser_itself():
    files = Path(bench.__file__).parent.rglob("*.py")
    callers = [path.name for path in files if "ast.parse(" in path.read_text()]
    assert callers == ["syntax.py"]
