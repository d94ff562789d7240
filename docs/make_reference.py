"""Writes blocks.md and flow.schema.json from the blocks' own declarations."""

import json
from pathlib import Path

from flowblocks.core.registry import block_categories, block_class, block_types
from flowblocks.flow import reference

INTRODUCTION = """\
# Block reference

`make reference` writes this page from the blocks' declarations; `flowblocks blocks TYPE` prints the
same. An input in square brackets may stay unconnected.
"""


def our_types() -> list[str]:
    return [n for n in block_types() if block_class(n).__module__.startswith("flowblocks.")]


def table(heading, rows) -> str:
    lines = [[cell.replace("|", r"\|") for cell in row] for row in (heading, *rows)]
    lines.insert(1, ["---"] * len(heading))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def section(name: str) -> str:
    kind = block_class(name)
    rows = [[f"`{first}`", *rest] for first, *rest in reference.parameter_rows(kind.parameters())]
    text = f"### {name}\n\n`{reference.signature(kind)}`\n\n{reference.description(kind)}\n"
    return f"{text}\n{table(reference.HEADING, rows)}" if rows else text


def category(title: str, names: list[str]) -> str:
    index = [
        [f"[`{name}`](#{name})", reference.description(block_class(name)).partition("\n")[0]]
        for name in names
    ]
    parts = [f"## Category: {title}\n", table(["type", "what it does"], index)]
    return "\n".join([*parts, *map(section, names)])


def pages() -> dict[str, str]:
    """The text of each generated file, by its name."""
    names = our_types()
    groups = {title: [n for n in its if n in names] for title, its in block_categories().items()}
    parts = [INTRODUCTION, *(category(*group) for group in groups.items() if group[1])]
    schema = json.dumps(reference.flow_schema(names), ensure_ascii=False, indent=1)
    return {"blocks.md": "\n".join(parts), "flow.schema.json": schema + "\n"}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
