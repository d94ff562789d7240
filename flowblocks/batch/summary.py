"""One row for each recording and channel."""

import csv
import io
from collections.abc import Iterator, Mapping
from typing import Any

from flowblocks.analysis.planner import DIP_COLUMNS
from flowblocks.analysis.summary import ReportStatistics
from flowblocks.batch.ledger import ResultReceipt
from flowblocks.formats.logs import defused

SUMMARY_FILE = "summary.csv"
COLUMNS = (
    "file",
    "result",
    "channel",
    "unit",
    "reports",
    "good_reports",
    "mean_magnitude",
    "min_magnitude",
    "max_magnitude",
    "mean_frequency",
    "min_frequency",
    "max_frequency",
    "steps",
    "status",
    "message",
)

Outcomes = Mapping[str, ResultReceipt | str]
"""For each recording, its results or why it has none."""


def channel_rows(tally: ReportStatistics) -> list[dict[str, Any]]:
    """The columns that describe each channel."""
    if tally.stream is None:
        return []
    statistics = {"mean": tally.mean, "min": tally.low, "max": tally.high}
    return [
        {
            "channel": channel.name,
            "unit": channel.unit,
            "reports": tally.reports,
            "good_reports": int(tally.good[number]),
            "steps": int(tally.steps[number]),
            "status": tally.verdict(number),
            "averaged": tally.averaged(number),
            **{
                f"{kind}_{quantity}": float(values[number, column])
                for kind, values in statistics.items()
                for column, quantity in enumerate(("magnitude", "frequency"))
            },
        }
        for number, channel in enumerate(tally.stream.channels)
    ]


def summary_rows(outcomes: Outcomes) -> Iterator[dict[str, Any]]:
    """A row has only the columns that apply to it."""
    for name, outcome in outcomes.items():
        if isinstance(outcome, str):
            yield {"file": name, "result": "failed", "message": outcome}
            continue
        for channel in outcome.channels or [{}]:
            row = {"file": name, "result": "done", **channel}
            averaged = row.pop("averaged", "all")
            basis = [] if averaged in ("all", "none") else [f"reports averaged: {averaged}"]
            yield row | {"message": "; ".join([*outcome.notices, *basis])}


def summary_csv(outcomes: Outcomes) -> str:
    """It holds no times or paths of the run, so that equal results give an equal file."""
    text = io.StringIO()
    rows = list(summary_rows(outcomes))
    writer = csv.DictWriter(text, COLUMNS + DIP_COLUMNS * any("dips" in row for row in rows))
    writer.writeheader()
    for row in rows:
        writer.writerow({column: _cell(value) for column, value in row.items()})
    return text.getvalue().encode(errors="replace").decode()  # A file's name may be any bytes.


def _cell(value: str | float) -> str:
    return defused(value) if isinstance(value, str) else f"{value:.10g}"
