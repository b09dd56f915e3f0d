"""Messages name arguments, and the command line spells those as flags."""

import ast
import re
import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.cli.options import with_flags
from bench.core.arguments import argument

ENGINE = Path(bench.__file__).parent
NO_ARGUMENTS = {"above", "and", "backticks", "below", "jobs", "label", "or", "stream"}
RUN_PROGRAMS = {"sandbox", "environment", "commits", "measuring", "method_cards", "testing"}


def texts():
    """Each string in the library's code, other than docstrings."""
    for path in ENGINE.rglob("*.py"):
        if path.parent.name != "cli" and path.stem not in {"arguments", *RUN_PROGRAMS}:
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(getattr(node, "value", None), str) and id(node) not in docstrings:
                    yield node.value


def test_the_library_names_no_flag_and_each_argument_that_it_names_has_one():
    found = list(texts())
    assert [text for text in found if re.search(r"(?<![\w-])--[a-z]", text)] == []
    left = {name for text in found for name in re.findall(r"`(\w+)(?:=[^`]+)?`", with_flags(text))}
    assert left == NO_ARGUMENTS


@given(st.text())
def test_any_value_survives_the_way_to_the_shell(text):
    assert shlex.split(with_flags(argument("where", text))) == ["--where", text]


@pytest.mark.parametrize(
    ("message", "spelled"),
    [
        ("Add `flip_g1=True` `flip_g2=False`", "Add --flip-g1 --no-flip-g2"),
        ("`method='idw'`, `keep=False`, `response=0.8`", "-m idw, --only, --response 0.8"),
        ("`where` '`x` > 0': unknown", "--where '`x` > 0': unknown"),
        ("my plugin needs `torch`", "my plugin needs `torch`"),
    ],
)
def test_only_arguments_become_flags(message, spelled):
    assert with_flags(message) == spelled


def test_one_fault_names_an_argument_in_python_and_a_flag_in_the_terminal(cli, write):
    write("in.csv", "ra,dec,a,b\n1,2,3,4\n")
    with pytest.raises(bench.InputError, match="with `g1` and `g2`"):
        bench.mass_map("in.csv")
    assert "with --g1 and --g2" in cli("massmap", "in.csv", "--out", "o.fits").err
