"""The limits of EN 50160:2010 for a low-voltage supply, and those of the ITIC curve."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from flowblocks.analysis.report.campaign import (
    WHOLE_SHARE,
    MeasurementCampaign,
    QuantityHistory,
    RunChannel,
)
from flowblocks.core.channels import declared_for, phase_systems
from flowblocks.core.chunks import Event
from flowblocks.core.streams import Stream
from flowblocks.core.text import counted
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.bins import SLACK
from flowblocks.dsp.power.en50160 import LEVELS, THD_LEVEL, standard_voltage

WEEK = 7 * 86_400
ENOUGH = 0.95
"""The share of the intervals that must be judged for a limit to count as kept."""
ITIC_UPPER = ((1e-3, 200), (3e-3, 140), (3e-3, 120), (0.5, 120), (0.5, 110), (1e9, 110))
ITIC_LOWER = ((0.02, 0), (0.02, 70), (0.5, 70), (0.5, 80), (10, 80), (10, 90), (1e9, 90))
"""Corners, in seconds and percent, of what computers and their like should ride through."""
DISTURBANCES = ("dip", "swell", "interruption")
_INTERRUPTION = 0.05
_TELLING_PART = 0.1
"""The least share of an interval whose mean says anything of the whole."""
_ALL_FLAGGED = "every interval is flagged"
_RAW_INPUT = re.compile(r"(ch|A)\d+")
"""What a source calls an input of which it knows nothing."""


class SupplyLimit(NamedTuple):
    """`share` percent of the intervals must lie from `low` to `high`."""

    title: str
    quantity: str
    low: float
    high: float
    share: float
    unit: str


class LimitOutcome(Enum):
    """From the worst to the best. The standard judges a week; with less it is only so far."""

    FAIL = "fail"
    OUTSIDE = "outside so far"
    NOT_JUDGED = "not judged"
    WITHIN = "within so far"
    PASS = "pass"

    @property
    def bad(self) -> bool:
        return self in (LimitOutcome.FAIL, LimitOutcome.OUTSIDE)


class LimitVerdict(NamedTuple):
    """Of one limit and channel."""

    limit: SupplyLimit
    track: RunChannel | None = None
    outcome: LimitOutcome = LimitOutcome.NOT_JUDGED
    why_not: str = "not measured"
    intervals: int = 0
    """Those that were judged, each of `seconds`."""
    seconds: int = 0
    lowest: float = math.nan
    highest: float = math.nan
    within: float = math.nan
    """The percentage of them that kept the limit, in the worst week."""
    note: str = ""

    @property
    def is_obscured(self) -> bool:
        """Whether it could have been judged, but for flags or gaps."""
        return self.intervals > 0 or self.why_not == _ALL_FLAGGED

    def unjudged(self, why: str) -> "LimitVerdict":
        return self._replace(outcome=LimitOutcome.NOT_JUDGED, why_not=why, within=math.nan)


class SupplyAssessment:
    """A campaign beside the limits. Without `declared`, a standard voltage may be assumed."""

    def __init__(self, campaign: MeasurementCampaign, nominal: int, declared: float | None) -> None:
        self._campaign, self.nominal, self.given = campaign, nominal, declared
        self.voltages = campaign.series("voltage")
        self.events = campaign.events
        stream = Stream(1.0, tuple(campaign.channels.values()))
        self._supplies = {
            stream.names[number]: [stream.names[n] for n in supply]
            for supply in [*(each.channels for each in stream.phase_sets), *phase_systems(stream)]
            for number in supply
            if len(supply) > 1
        }
        self.declared: dict[str, float] = {}
        """For each channel that is in volts, and whose voltage is given or can be assumed."""
        for channel in stream.channels:
            if self.in_volts(channel.name):
                volts = declared and declared_for(channel, stream.channels, declared)
                volts = volts or campaign.references.get(channel.name)
                standard = standard_voltage(nominal, len(channel.phase) == 2)
                if volts or self._comes_near(channel.name, 0.8 * standard, 1.2 * standard):
                    self.declared[channel.name] = volts or standard
        self._interrupted = {track: self._interruptions(track) for track in self.voltages}
        self.verdicts = list(self._verdicts())

    def in_volts(self, channel: str) -> bool:
        """To declare a voltage is to say so, unless the samples show otherwise."""
        unit = self._campaign.units.get(channel)
        if channel in self._campaign.counts:
            return False
        if unit == "V" or (self.given and not unit):
            return True
        if self.given:  # A `scale` that names no unit leaves the sound card's.
            return self._comes_near(channel, self.given / 2, 2 * self.given)
        return unit is None and not _RAW_INPUT.fullmatch(channel)  # 1.1's logs state no unit.

    def limits(self, channel: str = "") -> list[SupplyLimit]:
        """All but those of single harmonics."""
        volts, nominal = self.declared.get(channel, math.nan), self.nominal
        return [
            SupplyLimit("Frequency", "frequency", 0.99 * nominal, 1.01 * nominal, 99.5, "Hz"),
            SupplyLimit("Frequency", "frequency", 0.94 * nominal, 1.04 * nominal, 100, "Hz"),
            SupplyLimit("Voltage", "voltage", 0.9 * volts, 1.1 * volts, 95, "V"),
            SupplyLimit("Voltage", "voltage", 0.85 * volts, 1.1 * volts, 100, "V"),
            SupplyLimit("Flicker", "plt", 0, 1, 95, "p.u."),
            SupplyLimit("Unbalance", "unbalance", 0, 2, 95, "%"),
            SupplyLimit("THD", "thd", 0, THD_LEVEL, 95, "%"),
        ]

    def interrupted_seconds(self) -> float:
        """The time of the intervals that the voltage's limits leave out, at the worst place."""
        live = (track for track in self.voltages if self._is_live(track.channel))
        return max((len(self._interrupted[t]) * self.voltages[t].width for t in live), default=0)

    def _is_live(self, channel: str) -> bool:
        volts = self.declared.get(channel, math.nan)
        return self._comes_near(channel, 0.45 * volts, 2.2 * volts, share=0)

    def _comes_near(self, channel: str, low: float, high: float, share: float = 0.1) -> bool:
        """Whether any phase of its supply lies between these for over that share of the time."""
        means = (
            series.trend.mean[~np.isnan(series.trend.mean)]
            for track, series in self.voltages.items()
            if track.channel in self._supplies.get(channel, [channel])
        )
        return any(((each > low) & (each < high)).sum() > share * len(each) for each in means)

    def _interruptions(self, track: RunChannel) -> Floats:
        """The ends of the intervals in which every phase of a supply was down.

        A log of events may give a lost phase as an interruption, so the others must be low too.
        """
        supply = self._supplies.get(track.channel, [track.channel])
        events = [e for e in self.events if e.kind == "interruption" and e.channel in supply]
        volts, found = (
            self.declared.get(track.channel, math.nan),
            self.voltages[track].intervals.ends,
        )
        for name in supply:
            if series := self.voltages.get(RunChannel(name, track.run)):
                ends, _, low, *_ = series.intervals
                listed = _overlapped(ends, series.width, events) & ~(low >= 0.9 * volts)
                found = found[np.isin(found, ends[(low < _INTERRUPTION * volts) | listed])]
        return found

    def _verdicts(self) -> Iterator[LimitVerdict]:
        """One for each limit and channel. Of a channel's harmonics, only the worst order's."""
        chosen: dict[str, Mapping[RunChannel, QuantityHistory]] = {"voltage": self.voltages}
        for number, blank in enumerate(self.limits()):
            if blank.quantity not in chosen:
                chosen[blank.quantity] = self._campaign.series(blank.quantity)
            if not chosen[blank.quantity]:
                yield LimitVerdict(blank)
            for track, series in chosen[blank.quantity].items():
                limit = self.limits(track.channel)[number]
                if limit.quantity == "voltage":
                    yield self._of_voltage(limit, track, series)
                elif limit.quantity == "thd":
                    yield _within_reach(self._of(limit, track, series), series)
                else:
                    yield self._of(limit, track, series)
        if not (harmonics := self._campaign.series("harmonics")):
            yield LimitVerdict(SupplyLimit("Harmonics", "harmonics", 0, math.nan, 95, "%"))
        for track, series in harmonics.items():
            yield self._of_harmonics(track, series)

    def _of(
        self, limit: SupplyLimit, track: RunChannel, series: QuantityHistory, column: int = 0
    ) -> LimitVerdict:
        ends, width = series.intervals.ends, series.width
        disturbed = _overlapped(ends, width, [e for e in self.events if e.kind in DISTURBANCES])
        # An interruption excuses these quantities, but only as far as the voltage shows one.
        outages = self._interrupted.get(track)
        cut = _overlapped(ends, width, [e for e in self.events if e.kind == "interruption"])
        if outages is not None and width <= 600:
            shown = np.isin(np.ceil((ends - SLACK) / 600) * 600, outages)
            cut |= shown & ~series.intervals.whole
        values = series.intervals.values[:, column]
        return _judged(
            limit, track, series, values, series.intervals.whole & ~disturbed & ~cut, cut
        )

    def _of_voltage(
        self, limit: SupplyLimit, track: RunChannel, series: QuantityHistory
    ) -> LimitVerdict:
        """Dips count, or a voltage that is too low for hours would excuse itself."""
        intervals, channel = series.intervals, track.channel
        values, cut = intervals.values[:, 0], np.isin(intervals.ends, self._interrupted[track])
        # Clipping and interruptions can only have lowered the mean.
        too_high = (values > limit.high) & (intervals.measured >= WHOLE_SHARE)
        # Nor does an interruption excuse a voltage that was too low while it was there.
        too_low = (intervals.high > np.fmax(values, limit.low / 2)) & (intervals.high < limit.low)
        judged = (intervals.whole & ~cut) | too_high
        verdict = _judged(limit, track, series, values, judged, cut & ~too_low)
        if not self.in_volts(channel):
            mend = "calibrate it, or give --scale" if self.given else "give --declared or --scale"
            known = channel in self._campaign.counts or self._campaign.units.get(channel)
            why = "not in volts: calibrate or scale it" if known else f"not known as volts: {mend}"
            return verdict.unjudged(why)._replace(intervals=0)
        if channel not in self.declared:
            return verdict.unjudged("no standard voltage: give --declared")._replace(intervals=0)
        if not self._is_live(channel):
            return verdict.unjudged("far from the declared voltage")._replace(intervals=0)
        return verdict

    def _of_harmonics(self, track: RunChannel, series: QuantityHistory) -> LimitVerdict:
        measured = np.count_nonzero(np.isfinite(series.intervals.values), axis=0) > 0
        found = []
        for column, (order, level) in enumerate(LEVELS.items()):
            if measured[column] or not (column or measured.any()):
                limit = SupplyLimit("Harmonics", "harmonics", 0, level, 95, "%")
                verdict = _within_reach(self._of(limit, track, series, column), series, order)
                found.append(verdict._replace(note=f"worst: order {order}"))
        worst = min(found, key=_badness)
        if not (measured.all() or worst.outcome.bad or worst.outcome is LimitOutcome.NOT_JUDGED):
            return worst.unjudged(f"only {measured.sum()} of the {len(LEVELS)} orders were logged")
        return worst


def _badness(verdict: LimitVerdict) -> tuple[int, float, float]:
    within = np.nan_to_num(verdict.within, nan=101)
    return list(LimitOutcome).index(verdict.outcome), within, -verdict.highest / verdict.limit.high


def _within_reach(
    verdict: LimitVerdict, series: QuantityHistory, order: int | None = None
) -> LimitVerdict:
    """A rate that shows N orders folds order 2 N + 2 - n onto n. That leaves THD no larger."""
    reach, needed = series.highest_order, max(LEVELS)
    if reach is None or reach >= needed:
        return verdict
    if verdict.outcome.bad and (order is None or 2 * reach + 2 - order > needed):
        return verdict
    why = f"the sample rate or the log shows orders up to {reach}, not {needed}"
    return verdict.unjudged(why)


def _judged(
    limit: SupplyLimit,
    track: RunChannel,
    series: QuantityHistory,
    values: Floats,
    judged: Bools,
    excused: Bools,
) -> LimitVerdict:
    """Only `judged` intervals can fail a limit, but all except the `excused` can deny a pass."""
    intervals, width = series.intervals, series.width
    ends, judged = intervals.ends, judged & ~np.isnan(values)
    shown = values[judged] if judged.any() else values
    verdict = LimitVerdict(limit, track, intervals=int(judged.sum()), seconds=width)._replace(
        lowest=np.fmin.reduce(shown, initial=np.nan), highest=np.fmax.reduce(shown, initial=np.nan)
    )
    # The intervals that lie within its time, of which the very first reading may be missing.
    begin = series.begin - (1 - WHOLE_SHARE) * width
    first, last = math.ceil(begin / width) + 1, math.floor(series.last / width + 1 - WHOLE_SHARE)
    inner = (ends > (first - 0.5) * width) & (ends < (last + 0.5) * width)
    expected = max(last - first + 1, verdict.intervals)
    if not judged.any():
        if series.step < math.inf and series.step > width / WHOLE_SHARE:
            return verdict.unjudged(f"the log needs a row every {width} s")
        return verdict.unjudged(_ALL_FLAGGED if inner.any() else "no whole interval")

    is_week = series.last - series.begin >= WHOLE_SHARE * WEEK
    outside = (values < limit.low) | (values > limit.high)
    # Frequency is judged over a year, and the rest over each week.
    weekly = is_week and limit.quantity != "frequency"
    within = _worst_share(ends[judged], outside[judged], width, weekly)
    verdict = verdict._replace(within=within, why_not="")
    counts = _in_each_week(ends[judged], judged[judged]) if is_week else judged.sum(keepdims=True)
    enough = counts.max() >= ENOUGH * (WEEK / width if is_week else expected)
    if within < limit.share:
        return verdict._replace(
            outcome=LimitOutcome.FAIL if is_week and enough else LimitOutcome.OUTSIDE
        )
    if not enough:
        return verdict.unjudged(f"only {verdict.intervals} of {expected} intervals can be judged")

    # A limit that allows 5 % takes what is flagged for outside. Stricter ones go by its numbers.
    suspect = (outside & (intervals.measured >= _TELLING_PART)) | intervals.beyond
    flagged = ~judged & ~excused & (inner | suspect)
    against = (judged & outside) | (flagged & (suspect | (limit.share <= 100 * ENOUGH)))
    weighed = judged | flagged
    hidden = is_week and _in_each_week(ends, flagged).max() > (1 - ENOUGH) * WEEK / width
    if hidden or _worst_share(ends[weighed], against[weighed], width, weekly) < limit.share:
        count = int((flagged if hidden else flagged & against).sum())
        return verdict.unjudged(f"{counted(count, 'flagged or partial interval')} may fail it")
    return verdict._replace(outcome=LimitOutcome.PASS if is_week else LimitOutcome.WITHIN)


def _overlapped(ends: Floats, seconds: float, events: Sequence[Event]) -> Bools:
    starts = np.sort([event.time for event in events])
    stops = np.sort([event.time + event.duration for event in events])
    return np.asarray(starts.searchsorted(ends) > stops.searchsorted(ends - seconds, "right"))


def _in_each_week(ends: Floats, marked: Bools) -> Floats:
    """How many intervals are marked in the week that begins with each."""
    sums = np.append(0, marked.cumsum())
    return np.asarray(sums[ends.searchsorted(ends + WEEK - SLACK)] - sums[:-1], float)


def _worst_share(ends: Floats, outside: Bools, width: float, weekly: bool) -> float:
    """The percentage that are not outside, over all or in the worst week.

    A week with much missing is given the benefit of that, so that a few bad intervals are no week.
    """
    overall = 100 * int((~outside).sum()) / len(ends)
    if not weekly:
        return overall
    counts = _in_each_week(ends, np.ones(len(ends), bool))
    full = counts >= ENOUGH * WEEK / width
    whole = np.where(full & (ends + WEEK <= ends[-1] + width), counts, WEEK / width)
    worst = float((100 * (whole - _in_each_week(ends, outside)) / whole).min())
    return min(worst, overall) if full.any() else worst


def within_itic(event: Event, reference: float) -> bool:
    """Whether equipment built to the curve should have ridden through it."""
    percent = 100 * event.extreme / reference
    low, high = (
        np.interp(event.duration, [x for x, _ in corners], [y for _, y in corners])
        for corners in (ITIC_LOWER, ITIC_UPPER)
    )
    return bool(low <= percent <= high)
