"""The report as one HTML page that needs nothing else, with its plots inside it as SVG."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from flowblocks import __version__
from flowblocks.analysis.figures import drawing
from flowblocks.analysis.html import html_table
from flowblocks.analysis.report.campaign import (
    WHOLE_SHARE,
    MeasurementCampaign,
    QuantityHistory,
    RunChannel,
    TrendLine,
)
from flowblocks.analysis.report.verdicts import (
    DISTURBANCES,
    ITIC_LOWER,
    ITIC_UPPER,
    WEEK,
    LimitOutcome,
    LimitVerdict,
    SupplyAssessment,
    within_itic,
)
from flowblocks.core.chunks import Event
from flowblocks.core.text import counted

_LIMIT = "#c0271c"
_MARKS = {"dip": ("v", "#0b62b0"), "swell": ("^", "#c77700"), "interruption": ("X", _LIMIT)}
_DURATIONS = {0.001: "1 ms", 0.01: "10 ms", 0.1: "0.1 s", 1: "1 s", 10: "10 s", 60: "1 min"}
_DURATIONS |= {600: "10 min", 3600: "1 h", 86_400: "1 day"}
_TRENDS = {
    "frequency": "Frequency (Hz)",
    "pinst": "Flicker, Pinst (p.u.)",
    "pst": "Flicker, Pst (p.u.)",
    "plt": "Flicker, Plt (p.u.)",
    "unbalance": "Unbalance (%)",
    "thd": "THD (%)",
}
_KIND_WORDS = {"rapid_change": "rapid voltage change"}
_NO_UNIT = "a.u."
_MOST_LISTED, _MOST_DRAWN = 500, 5000
_FEW_POINTS = 40
_LEGEND_LETTERS = 105
"""What fits across a plot."""
_LEAST_SPAN = 2e-3
"""Of its value. An axis that spans less shows only noise, in numbers too long for the margin."""
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
_COLOURS = ("#0b62b0", "#c77700", "#00866b", "#7b4fb0", "#5b6673", "#b0408a")

Row = tuple[str, Sequence[str]]


def trend(
    series: Mapping[str, TrendLine],
    label: str,
    limits: Iterable[float],
    span: tuple[float, float],
    dated: bool,
    band: bool = True,
) -> str:
    """Each channel's mean as a line, in a band from its lowest to its highest."""
    names = ["".join(filter(str.isprintable, name))[:40] for name in series]
    across = max(1, _LEGEND_LETTERS // (max(map(len, names)) + 9))
    axes = _axes(2.3, math.ceil(len(names) / across))
    unit, size = ("h", 3600) if span[1] - span[0] > 10_000 else ("s", 1)
    size = 86_400 if dated else size  # Matplotlib's dates are days since 1970.
    lines = []
    for number, (time, low, mean, high) in enumerate(series.values()):
        colour = _COLOURS[number % len(_COLOURS)]
        if band:
            axes.fill_between(time / size, low, high, color=colour, alpha=0.3, linewidth=0.6)
        # A point with a gap on either side draws no line.
        alone = np.isnan(np.append(mean[1:], np.nan)) & np.isnan(np.append(np.nan, mean[:-1]))
        marked = (alone | (len(time) < _FEW_POINTS)).tolist()
        lines += axes.plot(time / size, mean, ".-", color=colour, linewidth=1, markevery=marked)
    bottom, top = axes.get_ylim()
    for limit in limits:  # One that is far away would flatten the curves.
        if bottom - 5 * (top - bottom) < limit < top + 5 * (top - bottom):
            axes.axhline(limit, color=_LIMIT, linestyle="--", linewidth=1)
    axes.autoscale()
    bottom, top = axes.get_ylim()
    if (room := _LEAST_SPAN * abs(top) - (top - bottom)) > 0:
        axes.set_ylim(bottom - room / 2, top + room / 2)
    if span[1] > span[0]:
        axes.set_xlim(span[0] / size, span[1] / size)
    if dated:
        axes.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(xlabel="UTC" if dated else f"time ({unit})", ylabel=label)
    axes.ticklabel_format(axis="y", useOffset=False)
    legend = axes.legend(lines, ["x"] * len(lines), ncols=across, **_ABOVE)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    return _svg(axes, f"{label} against time")


def itic(events: Sequence[Event], references: Mapping[str, float]) -> str:
    """Each event's extreme, as a percentage of its channel's reference, against its duration."""
    axes = _axes(4)
    for corners in (ITIC_LOWER, ITIC_UPPER):
        axes.plot(*zip(*corners, strict=True), color=_LIMIT, linewidth=1.2)
    highest, longest = 200.0, 50.0
    for kind, (marker, colour) in _MARKS.items():
        if own := [event for event in events if event.kind == kind]:
            points = [(max(e.duration, 1e-3), 100 * e.extreme / references[e.channel]) for e in own]
            seconds, percents = np.array(points).T
            axes.plot(seconds, percents, marker, color=colour, alpha=0.8, label=kind, clip_on=False)
            highest, longest = max(highest, np.nanmax(percents) * 1.05), max(longest, seconds.max())
            axes.legend(ncols=3, **_ABOVE)
    axes.set_xscale("log")
    axes.set_xticks(list(_DURATIONS), list(_DURATIONS.values()))
    axes.minorticks_off()
    axes.set(xlim=(1e-3, 2 * longest), ylim=(0, highest), xlabel="duration", ylabel="voltage (%)")
    return _svg(axes, "Events on the ITIC curve")


def _axes(height: float, legend_rows: int = 1) -> Axes:
    more = 0.21 * (legend_rows - 1)
    height += more
    figure = Figure(figsize=(11, height))
    axes = figure.add_axes((0.085, 0.5 / height, 0.885, 1 - (0.85 + more) / height))
    axes.grid(color="#e2e6eb")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _svg(axes: Axes, label: str) -> str:
    text, figure = io.StringIO(), axes.figure
    assert isinstance(figure, Figure)
    with drawing({"svg.fonttype": "none", "svg.hashsalt": label}):
        figure.savefig(text, format="svg")
    whole = text.getvalue()
    box = re.search(r'viewBox="[^"]*"', whole)
    assert box
    shapes = re.sub(r'<g id="[^"]*"', "<g", whole.partition("</metadata>")[2])
    return f'<svg {box[0]} role="img" aria-label="{label}">{shapes}'


class SupplyReport:
    """What is concluded from a campaign, in words, tables and plots."""

    def __init__(
        self, campaign: MeasurementCampaign, nominal: int | None, declared: float | None
    ) -> None:
        self._campaign = campaign
        self._judgement = judgement = SupplyAssessment(
            campaign, nominal or campaign.likely_nominal(), declared
        )
        medians = {
            track.channel: float(np.nanmedian(series.trend.mean))
            for track, series in judgement.voltages.items()
            if len(series.trend.mean)
        }
        self._references = {c: level for c, level in medians.items() if level} | judgement.declared
        self._events = [event for event in judgement.events if not self._is_torn(event)]
        self.warnings = list(self._warnings())
        """What was found wrong with the logs as a whole."""
        series = campaign.every_series()
        times = [time for each in series for time in (each.begin, each.last)]
        times += [time for e in self._events for time in (e.time, e.time + e.duration)]
        self._span = (min(times, default=0), max(times, default=0))
        self._seconds = max((min(s.seconds, s.last - s.begin) for s in series), default=0)

    def _is_torn(self, event: Event) -> bool:
        """A log that went on after a power failure may hold a row that has lost its last digits."""
        return event.kind == "swell" and self._percent(event) < 50

    def _warnings(self) -> Iterable[str]:
        if self._campaign.has_rival_runs():
            yield "several runs cover the same times, so each is judged by itself"
        if torn := len(self._judgement.events) - len(self._events):
            yield f"swells to under half the voltage are left out as broken rows ({torn} in all)"

    def conclusion(self) -> str:
        """The verdict in a few sentences, which begin with what it does not cover."""
        verdicts = self._judgement.verdicts
        failed = _titles(v for v in verdicts if v.outcome.bad)
        reasons = {
            verdict.limit.title: verdict.why_not
            for verdict in reversed(verdicts)
            if verdict.outcome is LimitOutcome.NOT_JUDGED and verdict.limit.title not in failed
        }
        kept = [title for title in _titles(verdicts) if title not in (*failed, *reasons)]
        alike: dict[str, list[str]] = {}
        for title in _titles(verdicts):
            if title in reasons:
                alike.setdefault(reasons[title], []).append(title)
        unjudged = [f"{', '.join(titles)} ({why})" for why, titles in alike.items()]
        if failed or kept:
            unjudged += self._time_left_out()
        # No words of approval beside a failure, or a voltage that flags or gaps may hide one in.
        doubted = failed or any(
            v.limit.title == "Voltage" and v.outcome is LimitOutcome.NOT_JUDGED and v.is_obscured
            for v in verdicts
        )
        early = any(v.outcome is LimitOutcome.WITHIN and v.limit.title in kept for v in verdicts)
        approval = "Kept" if doubted else "Within the limits of EN 50160"
        sentences = {
            "Not judged": "; ".join(unjudged),
            "Outside the limits of EN 50160": ", ".join(failed),
            approval + " so far" * early: ", ".join(kept),
        }
        return " ".join(f"{start}: {what}." for start, what in sentences.items() if what)

    def _time_left_out(self) -> Iterable[str]:
        span = self._span[1] - self._span[0]
        if self._seconds < WHOLE_SHARE * WEEK:
            yield f"a whole week (the measurements cover {_duration(self._seconds)})"
        elif brief := {
            verdict.track.channel: None
            for verdict in self._judgement.verdicts
            if verdict.track and verdict.outcome is LimitOutcome.WITHIN
        }:
            yield f"a whole week of {', '.join(brief)}"
        elif self._seconds < WHOLE_SHARE * span:
            yield f"{_duration(span - self._seconds)} with no measurements"
        if interrupted := self._judgement.interrupted_seconds():
            yield f"{_duration(interrupted)} of intervals that hold an interruption"

    def event_counts(self) -> str:
        """In one sentence."""
        if not self._events:
            return "No events." if self._campaign.sought_events else "No log of events was given."
        counts = Counter(_KIND_WORDS.get(event.kind, event.kind) for event in self._events)
        text = ", ".join(counted(n, kind) for kind, n in sorted(counts.items()))
        cut = sum(event.cut_short for event in self._events)
        return f"{text}; {cut} cut short." if cut else f"{text}."

    def html(self, name: str) -> str:
        """The whole page."""
        template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
        verdicts = self._judgement.verdicts
        outcomes = {verdict.outcome for verdict in verdicts if verdict.track}
        clear = outcomes == {LimitOutcome.PASS} and not list(self._time_left_out())
        heading = ("", "channel", "limit", "intervals", "lowest", "highest", "within", "verdict")
        notices = [*self._campaign.notices, *self.warnings]
        return template.substitute(
            name=escape(name),
            conditions=escape(self._conditions()),
            version=__version__,
            tone="bad" if any(each.bad for each in outcomes) else "good" if clear else "open",
            conclusion=escape(self.conclusion()),
            judged=" open" * any(verdict.intervals for verdict in verdicts),
            verdicts=html_table(heading, map(self._verdict_row, verdicts)),
            notices="".join(f"<li>{escape(text)}</li>" for text in notices),
            counts=escape(self.event_counts()),
            events="\n".join([self._disturbances(), self._rapid_changes(), self._others()]),
            trends=self._trends(),
        )

    def _conditions(self) -> str:
        judgement = self._judgement
        text = f"From {self._time(self._span[0], 's')} to {self._time(self._span[1], 's')}. "
        text += f"Nominal frequency {judgement.nominal} Hz; "
        if not judgement.declared:
            return text + "no declared voltage, so events are set against each channel's median."
        voltages = " and ".join(f"{v:.6g} V" for v in sorted(set(judgement.declared.values())))
        return text + f"declared voltage {voltages}{', assumed' * (not judgement.given)}."

    def _time(self, seconds: float, unit: str) -> str:
        if not self._campaign.dated:
            return f"{seconds:.3f} s" if unit == "ms" else f"{seconds:.1f} s"
        stamp = np.datetime64(round(seconds * 1000), "ms").astype(f"M8[{unit}]")
        return f"{stamp} UTC".replace("T", " ", 1)

    def _unit(self, channel: str) -> str:
        """That of its voltage."""
        if channel in self._campaign.counts:
            return "counts"
        if self._judgement.in_volts(channel):
            return "V"
        return self._campaign.units.get(channel) or _NO_UNIT

    def _verdict_row(self, verdict: LimitVerdict) -> Row:
        limit, track, outcome = verdict.limit, verdict.track, verdict.outcome
        unit = self._unit(track.channel) if track and limit.unit == "V" else limit.unit
        band = f"{limit.low:.6g} to " if limit.low else "up to "
        band = f"{band}{limit.high:.6g} {unit}, for {limit.share:g} %"
        note = "Plt" if limit.quantity == "plt" else verdict.note
        cells = [f"{limit.title} ({note})" if note else limit.title]
        cells += [str(track or ""), "" if math.isnan(limit.high) else band]
        cells += [f"{verdict.intervals} of {_duration(verdict.seconds)}" * bool(verdict.intervals)]
        for value in (verdict.lowest, verdict.highest):
            cells.append(_amount(value, unit, 5 if limit.low else 3))
        if outcome is LimitOutcome.NOT_JUDGED:
            return "open", [*cells, "", f"not judged: {verdict.why_not}"]
        cells += [f"{math.floor(verdict.within * 100) / 100:g} %", outcome.value]
        return "bad" if outcome.bad else "good", cells

    def _percent(self, event: Event) -> float:
        return 100 * event.extreme / self._references.get(event.channel, math.nan)

    def _event_cells(self, event: Event, unit: str) -> list[str]:
        duration = _duration(event.duration)
        return [
            self._time(event.time, "ms"),
            _KIND_WORDS.get(event.kind, event.kind),
            event.channel,
            f"at least {duration}, cut short" if event.cut_short else duration,
            _amount(event.extreme, unit, 5),
        ]

    def _as_felt(self, event: Event) -> Event:
        """An interruption reads about a cycle short, for its windows lie wholly inside it."""
        lost = (event.kind == "interruption") / self._judgement.nominal
        return event._replace(duration=event.duration + lost)

    def _disturbances(self) -> str:
        def row(event: Event) -> Row:
            cells = self._event_cells(event, self._unit(event.channel))
            if math.isnan(percent := self._percent(event)):
                return "", [*cells, "", ""]
            inside = within_itic(self._as_felt(event), self._references[event.channel])
            verdict = "outside" if not inside else "unknown" if event.cut_short else "inside"
            return "" if inside else "bad", [*cells, f"{percent:.1f} %", verdict]

        events = [event for event in self._events if event.kind in DISTURBANCES]
        placed = [self._as_felt(event) for event in events if math.isfinite(self._percent(event))]
        drawn = sorted(placed, key=lambda event: -event.duration)[:_MOST_DRAWN]
        plot = ""
        if drawn:
            plot = (
                "<p>Equipment built to the ITIC curve should ride through what lies between its "
                f"two lines.</p>\n{itic(drawn, self._references)}\n"
            )
        return plot + _event_table(("share", "ITIC curve"), list(map(row, _listed(events))), events)

    def _rapid_changes(self) -> str:
        def row(event: Event) -> Row:
            unit, percent = (
                self._unit(event.channel),
                self._percent(event._replace(extreme=event.size)),
            )
            change = ["", ""]
            if math.isfinite(event.size):
                change = [f"{event.size:+.3g} {unit}", f"{percent:+.1f} %" * math.isfinite(percent)]
            return "", [*self._event_cells(event, unit), *change]

        events = [event for event in self._events if event.kind == "rapid_change"]
        table = _event_table(("change", "share"), list(map(row, _listed(events))), events)
        return table and f"<h3>Rapid voltage changes</h3>\n{table}"

    def _others(self) -> str:
        def row(event: Event) -> Row:
            return "", self._event_cells(event, self._campaign.event_units[event] or "(no unit)")

        events = [e for e in self._events if e.kind not in (*DISTURBANCES, "rapid_change")]
        table = _event_table((), list(map(row, _listed(events))), events)
        return table and f"<h3>Alarms</h3>\n{table}"

    def _trends(self) -> str:
        by_unit: dict[str, dict[RunChannel, QuantityHistory]] = {}
        for track, series in self._judgement.voltages.items():
            by_unit.setdefault(self._unit(track.channel), {})[track] = series
        drawn = []
        for unit, voltages in by_unit.items():
            drawn.append(self._trend("voltage", f"RMS voltage ({unit})", voltages))
            if any(event.kind in DISTURBANCES for event in self._events) and self._seconds > 600:
                # They dwarf its slow changes.
                drawn.append(self._trend("voltage", f"Mean RMS voltage ({unit})", voltages, False))
        for quantity, label in _TRENDS.items():
            drawn.append(self._trend(quantity, label, self._campaign.series(quantity)))
        if not any(drawn):
            return ""
        return (
            "<h2>Trends</h2>\n<p>Each line is a mean, and its band runs from the lowest value to "
            "the highest. Limits are dashed.</p>\n" + "\n".join(filter(None, drawn))
        )

    def _trend(
        self,
        quantity: str,
        label: str,
        series: dict[RunChannel, QuantityHistory],
        band: bool = True,
    ) -> str:
        """Nothing if there is no number to draw."""
        trends = {str(track): each.trend for track, each in series.items() if len(each.trend.time)}
        lines = set()
        for track in series:
            limits = (x for x in self._judgement.limits(track.channel) if x.quantity == quantity)
            if first := next(limits, None):
                lines |= {line for line in (first.low, first.high) if line > 0}
        dated = bool(self._campaign.dated)
        return trend(trends, label, sorted(lines), self._span, dated, band) if trends else ""


def _titles(verdicts: Iterable[LimitVerdict]) -> list[str]:
    return list(dict.fromkeys(verdict.limit.title for verdict in verdicts))


def _listed(events: Sequence[Event]) -> list[Event]:
    """The longest, in the order of their times."""
    return sorted(sorted(events, key=lambda e: -e.duration)[:_MOST_LISTED], key=lambda e: e.time)


def _event_table(more: Sequence[str], rows: Sequence[Row], events: Sequence[Event]) -> str:
    if not rows:
        return ""
    table = html_table(("start", "kind", "channel", "duration", "extreme", *more), rows)
    note = f"<p>The {len(rows)} longest of {len(events)} are listed.</p>" * (
        len(events) > len(rows)
    )
    return f'<div class="wide long">{table}</div>{note}'


def _amount(value: float, unit: str, digits: int) -> str:
    if math.isnan(value):
        return ""
    text = f"{value:.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g}"
    return f"{text} {unit}"


def _duration(seconds: float) -> str:
    for size, unit in ((86_400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
