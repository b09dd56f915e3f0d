"""The files of the groups of `--by`."""

from hypothesis import example, given
from hypothesis import strategies as st

from bench.apply.grouping import group_paths


@given(st.lists(st.text("aA_/2", min_size=1, max_size=3), unique=True))
@example(["a", "a_2", "A"])
def test_no_two_groups_share_a_file(labels):
    names = {path.name.lower() for path in group_paths("map.fits", labels)}
    assert len(names) == len(labels)
