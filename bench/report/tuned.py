"""Which settings the tuned entries were given."""

from collections.abc import Iterator

from bench.report.blocks import Block, Cell, Heading, TableBlock
from bench.report.naming import named
from bench.results.layout import SETTING
from bench.results.standings import TrackResults

_MOST_ROWS = 60


def blocks(results: TrackResults) -> Iterator[Block]:
    """The table of settings, if any method was tuned."""
    if table := settings_table(results):
        yield Heading("Tuned settings")
        yield table


def settings_table(results: TrackResults) -> TableBlock | None:
    """For each tuned method and headline group, the setting that most fields were given."""
    groups = results.headline_groups()
    rows: list[list[Cell | str]] = []
    for group in groups[1:] or groups:
        jobs = results.jobs[results.jobs["dataset"].isin(group.datasets)]
        for method in group.ranked_methods():
            settings = results.methods[method].get("settings")
            own = jobs[jobs["method"] == method]
            if settings and len(own):
                counts = own[SETTING].value_counts()
                share = f"{counts.iloc[0]}/{len(own)}"
                name = named(results, method)
                commonest = Cell(counts.index[0], "" if ":" in counts.index[0] else "its defaults")
                rows.append([group.name, name, commonest, share, str(len(settings))])
    if not rows:
        return None
    caption = (
        "Each field is scored with the setting that did best on other fields. A time is that "
        "of one setting, without the search."
    )
    header = ["Group", "Method", "Chosen most often", "On fields", "Settings tried"]
    return TableBlock(header, rows[:_MOST_ROWS], caption, text_columns=3)
