"""The outcome as one HTML page that needs nothing else."""

from html import escape
from importlib.resources import files
from string import Template

from flowblocks import __version__
from flowblocks.analysis.html import html_table
from flowblocks.testbench.standard.drawing import svg
from flowblocks.testbench.standard.results import (
    COMPARED_HEADING,
    DISCLAIMER,
    HEADING,
    STANDARD,
    SUMMARY_HEADING,
    Check,
    Compliance,
    Section,
    SideBySide,
    verdict,
)

_MOST_SHOWN_OPEN = 2


def html_page(outcome: Compliance) -> str:
    """A summary, then for each section its margins and its plots."""
    is_open = len(outcome.sections) <= _MOST_SHOWN_OPEN
    summary = ((verdict(not each.failures), each.cells()) for each in outcome.sections)
    return _page(
        outcome.name,
        outcome.passed,
        [f"{outcome.describe()}.", *outcome.notes],
        html_table(SUMMARY_HEADING, summary),
        [_section(section, is_open) for section in outcome.sections],
    )


def comparison_page(comparison: SideBySide) -> str:
    """The subjects side by side, and then the margins and plots of each."""
    names, tables = comparison.names, comparison.tables()
    parts = [
        f"<details{' open' * (len(tables) <= _MOST_SHOWN_OPEN)}><summary>{title}</summary>\n"
        f"{_marked_table([*COMPARED_HEADING, *names], rows)}</details>"
        for title, rows in tables.items()
    ]
    for outcome in comparison.outcomes:
        parts.append(f"<h2>{escape(outcome.name)} {_badge(outcome.passed)}</h2>")
        parts += [_section(section, is_open=False) for section in outcome.sections]
    summary = _marked_table(["setting", *names], comparison.summary())
    return _page(", ".join(names), comparison.passed, comparison.notes, summary, parts)


def _page(name: str, passed: bool, notes: list[str], summary: str, sections: list[str]) -> str:
    template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.substitute(
        name=escape(name),
        standard=STANDARD,
        verdict=_badge(passed),
        version=__version__,
        notes="".join(f"<li>{escape(note)}</li>" for note in (*notes, DISCLAIMER)),
        summary=summary,
        sections="\n".join(sections),
    )


def _marked_table(heading: list[str], rows: list[list[str]]) -> str:
    head, _, body = html_table(heading, (("", row) for row in rows)).partition("</tr>")
    return f"{head}</tr>{body.replace(verdict(False), _badge(False))}"


def _section(section: Section, is_open: bool) -> str:
    table = html_table(
        HEADING, ((verdict(check.passed), check.cells()) for check in section.checks)
    )
    return (
        f"<details{' open' * is_open}>"
        f"<summary>{section.title} {_badge(not section.failures)}</summary>\n"
        f'{table}\n<div class="plots">{"".join(map(_figure, section.checks))}</div></details>'
    )


def _figure(check: Check) -> str:
    if check.plot is None:
        return ""
    test, quantity, worst, limit, *_ = map(escape, check.cells())
    caption = f"<b>{test}, {quantity}</b><br>{worst} against {limit} {_badge(check.passed)}"
    return f"<figure><figcaption>{caption}</figcaption>{svg(check.plot)}</figure>\n"


def _badge(passed: bool) -> str:
    return f'<span class="badge {verdict(passed)}">{verdict(passed)}</span>'
