"""Rewrites the tables of benchmarks/papers.md from fresh runs of ten seeds, which takes minutes.

Name papers to do only those.
"""

import re
import sys
import textwrap
from pathlib import Path

from flowblocks.testbench.papers import PAPERS, reproduce
from flowblocks.testbench.papers.figures import COLUMNS, tabulate

PAGE = Path(__file__).parents[1] / "benchmarks/papers.md"


def section(paper):
    rows, notes = tabulate(dict(reproduce([paper]))[paper])
    lines = [f"| {' | '.join(column.capitalize() for column in COLUMNS)} |"]
    lines.append("|---" * len(COLUMNS) + "|")
    lines += [f"| {' | '.join([*row[:-1], row[-1].strip('[]')])} |" for row in rows]
    lines += [""] * bool(notes)
    for number, note in enumerate(notes, 1):
        wrapping = {"subsequent_indent": "   ", "break_on_hyphens": False}
        lines.append(textwrap.fill(f"{number}. {note}", 100, **wrapping))
    return "\n".join(lines)


def main():
    for paper in sys.argv[1:] or PAPERS:
        fresh, mark = section(paper), f"<!-- figures: {paper} -->"
        before, _, rest = PAGE.read_text(encoding="utf-8").partition(mark)
        after = re.split(r"(?=<!-- end -->)", rest, maxsplit=1)[1]
        PAGE.write_text(f"{before}{mark}\n\n{fresh}\n\n{after}", encoding="utf-8")


if __name__ == "__main__":
    main()
