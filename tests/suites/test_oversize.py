"""A few bytes of a suite or a label must not cost gigabytes, or end in a traceback."""

import pytest

SUITE = 'fields = 1\nmethods = "idw"\n[[datasets]]\nname = "great10"\nset = [1, 2]\n'


@pytest.mark.parametrize(
    "line",
    [
        'label = "{set:>3000000000}"',
        'label = "{set:.3000000000f}"',
        'label = "{set:{set}{set}{set}{set}{set}{set}{set}{set}{set}{set}}"',
        'label = "{set[0]}"',
        "a." * 30_000 + "a = 1",
        "[" + '"a" . ' * 30_000 + "a]",
        "b = {" + "'a'." * 30_000 + "a = 1}",
        "fields = " + "9" * 400,
        "fields = " + "9" * 5000,
        "stars = " + "9" * 400,
    ],
    ids=lambda line: line[:16],
)
def test_a_suite(cli, write, line):
    done = cli("run", write("s.toml", SUITE + line))
    assert (done.status, len(done.err) < 2000) == (2, True)


@pytest.mark.parametrize(
    "value",
    ["[" * 350 + "]" * 350, "(1," * 350 + ")" * 350, "9" * 400, "-" + "9" * 5000, f"[{'9' * 400}]"],
    ids=lambda value: value[:8],
)
@pytest.mark.parametrize("parameter", ["idw:power", "polyfit:degree"])
def test_a_label(cli, parameter, value):
    assert cli("run", "-m", f"{parameter}={value}").status == 2
