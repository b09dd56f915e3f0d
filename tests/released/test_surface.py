"""The guard on public names passes what keeps a program working, and fails what does not."""

import pytest

from public_surface import broken

RECORDED = [
    "bench.f(a) in place 0",
    "bench.f requires only (a, b)",
    "$ bench go --fast",
    "$ bench go requires only 1",
    "methods: idw:power",
]


@pytest.mark.parametrize(
    ("line", "today", "subject"),
    [
        (0, "bench.f(a) in place 1", "bench.f(a)"),
        (1, "bench.f requires only (a, c)", "bench.f"),
        (2, "$ bench go --quick", "bench go --fast"),
        (3, "$ bench go requires only 2", "bench go"),
        (4, "methods: idw:exponent", "idw:power"),
    ],
)
def test_a_break_needs_its_line_in_the_changelog(line, today, subject):
    surface = [*RECORDED[:line], today, *RECORDED[line + 1 :]]
    assert broken(RECORDED, surface, "`bench` has changed.") == [RECORDED[line]]
    assert broken(RECORDED, surface, f"In place of `{subject}`, write ...") == []


def test_requiring_less_is_no_break():
    surface = ["bench.f requires only (a)", "$ bench go requires only 0", *RECORDED[::2]]
    assert broken(RECORDED, surface, "") == []
