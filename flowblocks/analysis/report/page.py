"""The report as one HTML page that needs nothing else."""

import math
from collections import Counter
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template

import numpy as np

from flowblocks import __version__
from flowblocks.analysis.html import html_table
from flowblocks.analysis.report import plots
from flowblocks.analysis.report.campaign import Campaign
from flowblocks.analysis.report.verdicts import WEEK, Verdict, limits, verdicts, within_itic
from flowblocks.core.events import Event

_TRENDS = {
    "voltage": "RMS voltage",
    "frequency": "Frequency (Hz)",
    "pinst": "Flicker, Pinst",
    "pst": "Flicker, Pst",
    "plt": "Flicker, Plt",
    "unbalance": "Unbalance (%)",
    "thd": "THD (%)",
}
_MOST_LISTED, _MOST_DRAWN = 500, 5000


class Report:
    """What is concluded from a campaign. Without `declared`, a standard voltage may be assumed."""

    def __init__(self, campaign: Campaign, nominal: int | None, declared: float | None) -> None:
        self._campaign, self._assumed = campaign, declared is None
        self._nominal = nominal or campaign.likely_nominal()
        self._declared = declared or campaign.likely_declared()
        self._events = sorted(campaign.events)
        self._verdicts = list(verdicts(campaign, self._nominal, self._declared))
        series = campaign.every_series()
        self._seconds = max((each.seconds for each in series), default=0)
        times = [time for each in series for time in (each.first, each.last)]
        times += [event.time for event in self._events]
        self._span = (min(times, default=0), max(times, default=0))
        self._is_week = self._seconds >= 0.99 * WEEK

    def conclusion(self) -> str:
        """The verdict in a few sentences."""
        judged = [verdict for verdict in self._verdicts if verdict.intervals]
        if failed := dict.fromkeys(v.limit.title.split(" (")[0] for v in judged if not v.kept):
            found = f"Outside the limits of EN 50160: {'; '.join(failed)}."
        elif judged:
            found = "All that could be judged is within the limits of EN 50160."
        else:
            found = "Nothing could be judged against EN 50160."
        titles = dict.fromkeys(
            v.limit.title.split(" (")[0] for v in self._verdicts if not v.intervals
        )
        if judged and titles:
            found += f" Not judged: {'; '.join(titles)}."
        if self._is_week:
            return found
        covered = _duration(self._seconds) if self._seconds else "only moments"
        return (
            f"{found} The measurements cover {covered}, which is less than a week, "
            "so this is only an indication."
        )

    def event_counts(self) -> str:
        counts = Counter(event.kind for event in self._events)
        if not counts:
            return "No events." if self._campaign.sought_events else "No log of events was given."
        return ", ".join(f"{n} {kind}{'s' * (n != 1)}" for kind, n in sorted(counts.items())) + "."

    def html(self, name: str) -> str:
        template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
        failed = any(verdict.intervals and not verdict.kept for verdict in self._verdicts)
        measured = [verdict.intervals for verdict in self._verdicts if verdict.channel]
        whole = self._is_week and bool(measured) and all(measured)
        heading = ("", "channel", "limit", "intervals", "lowest", "highest", "within", "verdict")
        return template.substitute(
            name=escape(name),
            conditions=escape(self._conditions()),
            version=__version__,
            tone="bad" if failed else "good" if whole else "open",
            conclusion=escape(self.conclusion()),
            judged=" open" * any(measured),
            verdicts=html_table(heading, map(self._verdict_row, self._verdicts)),
            notices="".join(f"<li>{escape(text)}</li>" for text in self._campaign.notices),
            counts=escape(self.event_counts()),
            events=self._event_section(),
            trends=self._trends(),
        )

    def _conditions(self) -> str:
        text = f"From {self._time(self._span[0], 's')} to {self._time(self._span[1], 's')}. "
        text += f"Nominal frequency {self._nominal} Hz; "
        if not self._declared:
            return text + "no declared voltage, so events are set against each channel's median."
        return text + f"declared voltage {self._declared:g} V{', assumed' * self._assumed}."

    def _time(self, seconds: float, unit: str) -> str:
        if not self._campaign.dated:
            return f"{seconds:.3f} s" if unit == "ms" else f"{seconds:.1f} s"
        stamp = np.datetime64(round(seconds * 1000), "ms").astype(f"M8[{unit}]")
        return f"{stamp} UTC".replace("T", " ", 1)

    def _verdict_row(self, verdict: Verdict) -> tuple[str, Sequence[str]]:
        limit = verdict.limit
        unit = f" {limit.unit}".rstrip() if self._declared or limit.unit != "V" else ""
        band = f"{limit.low:.6g} to " if limit.low else "up to "
        band = f"{band}{limit.high:.6g}{unit}, for {limit.share:g} %"
        cells = [limit.title, verdict.channel, "" if math.isnan(limit.high) else band]
        count = f"{verdict.intervals} of {_duration(verdict.seconds)}"
        cells.append(count if verdict.intervals else "")
        digits = 5 if limit.low else 3
        for value in (verdict.lowest, verdict.highest):
            cells.append("" if math.isnan(value) else f"{value:#.{digits}g}".rstrip(".") + unit)
        if not verdict.intervals:
            return "open", [*cells, "", f"not judged: {verdict.why_not}"]
        words = ("fail", "pass") if self._is_week else ("outside so far", "within so far")
        cells += [f"{math.floor(verdict.within * 100) / 100:g} %", words[verdict.kept]]
        return "good" if verdict.kept else "bad", cells

    def _event_section(self) -> str:
        medians = {
            channel: float(np.nanmedian(series.trend()[2]))
            for channel, series in self._campaign.series("voltage").items()
        }
        references = {
            event.channel: self._declared or medians.get(event.channel) or math.nan
            for event in self._events
        }

        def placed(event: Event) -> bool:
            return event.kind != "alarm" and math.isfinite(
                event.extreme / references[event.channel]
            )

        def as_felt(event: Event) -> Event:
            """An interruption reads about a cycle short, for its windows lie wholly inside it."""
            lost = (event.kind == "interruption") / self._nominal
            return event._replace(duration=event.duration + lost)

        def row(event: Event) -> tuple[str, Sequence[str]]:
            cells = [self._time(event.time, "ms"), event.kind, event.channel]
            cells += [
                _duration(event.duration) + ", cut short" * event.cut_short,
                f"{event.extreme:.5g}",
            ]
            if not placed(event):
                return "", [*cells, "", ""]
            reference = references[event.channel]
            inside = within_itic(as_felt(event), reference)
            verdict = "outside" if not inside else "unknown" if event.cut_short else "inside"
            cells += [f"{100 * event.extreme / reference:.1f} %", verdict]
            return "" if inside else "bad", cells

        drawn = sorted(map(as_felt, filter(placed, self._events)), key=lambda e: -e.duration)
        parts = [plots.itic(drawn[:_MOST_DRAWN], references)] * self._campaign.sought_events
        if self._events:
            heading = ("start", "kind", "channel", "duration", "extreme", "share", "ITIC curve")
            table = html_table(heading, map(row, self._events[:_MOST_LISTED]))
            parts.append(f'<div class="wide long">{table}</div>')
        if len(self._events) > _MOST_LISTED:
            parts.append(
                f"<p>The first {_MOST_LISTED} are listed, and up to {_MOST_DRAWN} of the longest "
                "are drawn.</p>"
            )
        return "\n".join(parts)

    def _trends(self) -> str:
        every, drawn = limits(self._nominal, self._declared), []
        for quantity, label in _TRENDS.items():
            if series := self._campaign.series(quantity):
                first = next((limit for limit in every if limit.quantity == quantity), None)
                lines = list(filter(None, (first.low, first.high))) if first else []
                dated = bool(self._campaign.dated)
                drawn.append(plots.trend(series, label, lines, self._span, dated))
                if quantity == "voltage" and self._events:  # They dwarf its slow changes.
                    drawn.append(
                        plots.trend(series, "Mean RMS voltage", lines, self._span, dated, False)
                    )
        return "\n".join(drawn) or "<p>The logs hold no quantity to draw.</p>"


def _duration(seconds: float) -> str:
    for size, unit in ((86_400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
