"""Recognises tables that give each channel rows of its own, instead of a column."""

from collections import Counter
from itertools import pairwise

from flowblocks.core.errors import FlowError
from flowblocks.formats.table.layout import TableLayout

_ROWS = 600
_FEWEST_INSTANTS = 10


def refuse_stacked(layout: TableLayout, keys: list[int], lines: list[str]) -> None:
    """Read as one channel, their mixture would look like a good waveform of another size.

    `keys` are the columns that tell the time. A label column shows them: it changes with every
    row, and has the same few values at every instant.
    """
    rows = [layout.dialect.split(line) for line in lines[layout.skip :][:_ROWS]]
    rows = [row for row in rows if len(row) > layout.columns[-1].index]
    instants = Counter(tuple(row[key] for key in keys) for row in rows)
    if not _FEWEST_INSTANTS <= len(instants) < 0.6 * len(rows) or len(layout.columns) < 3:
        return
    for column in layout.columns:
        cells = [row[column.index] for row in rows]
        labels = sorted(set(cells))
        changing = sum(one != other for one, other in pairwise(cells)) > 0.6 * len(cells)
        numbered = column != layout.columns[-1] and all(label.isdigit() for label in labels)
        named = column.kind == "text" or numbered
        if changing and named and len(labels) == max(instants.values()):
            raise FlowError(
                f"column {column.index + 1} names a channel for each row "
                f"({', '.join(labels[:4]):.60}); pivot the table to one column for each channel"
            )
