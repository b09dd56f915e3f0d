"""The public names: they resolve, and `help()` explains every parameter."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bench
from public_surface import is_ours, public_objects

CALLABLE = {
    path: value
    for path, value in public_objects()
    if is_ours(value)
    and not hasattr(value, "__members__")
    and not (inspect.isclass(value) and issubclass(value, BaseException))
}


def explained(docstring):
    """The names in the NumPy-style section `Parameters` that have a description."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.M | re.S)
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n {4}\S", section[1] if section else "", re.M)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def test_every_public_name_resolves():
    assert all(getattr(bench, name) is not None for name in bench.__all__)
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        _ = bench.nothing


def test_testing_comes_with_the_package_and_nothing_heavy_before_it():
    code = "import sys, bench; print('numpy' in sys.modules, bench.testing.checks.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False checks\n"


def test_few_modules_lie_directly_in_the_package():
    assert len(list(Path(bench.__file__).parent.glob("*.py"))) <= 6


@pytest.mark.parametrize("path", CALLABLE)
def test_help_explains_every_parameter(path):
    docstring = inspect.getdoc(CALLABLE[path])
    assert docstring
    names = set(inspect.signature(CALLABLE[path]).parameters) - {"self"}
    assert {name for name in names if name[0] != "_"} - explained(docstring) == set()


def test_no_module_sets_a_constant_twice():
    for path in Path(bench.__file__).parent.rglob("*.py"):
        statements = [
            node for node in ast.parse(path.read_bytes()).body if type(node) is ast.Assign
        ]
        names = [ast.unparse(target) for node in statements for target in node.targets]
        assert len(names) == len(set(names)), path
