"""What happened in a record: its own marks, and what the measurements show."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from flowblocks.core.channels import size_in
from flowblocks.core.chunks import Event
from flowblocks.dsp.arrays import Ints

from ...plot.picture import runs
from ...wording import number as number_text
from .record import Group, ViewedRecord, short_names
from .tracks import PhasorTrack, rms

MOST_OF_A_KIND = 500
_LEAST_STEP, _LEAST_STEP_DEGREES = 0.05, 2.0
"""A smaller step, as a share of its group's highest RMS, and a smaller turn are not listed."""
_LEAST_EXCURSION = 0.015
_EXCURSION_SPREADS = 10
"""An excursion stands this many median deviations from the level about it."""
_LEVEL_SECONDS = 10.0


def recorded_events(record: ViewedRecord, channels: Sequence[int]) -> Iterator[Event]:
    """The trigger, the gaps in these channels, and the changes of every status channel."""
    if record.trigger is not None and 0 <= record.trigger <= record.whole.end:
        yield Event(record.trigger, "", "trigger", text="Trigger")
    for first, end in gaps_in(record, channels)[:MOST_OF_A_KIND].tolist():
        yield Event(first / record.rate, "", "gap", (end - first) / record.rate, text="No samples")
    changes = [
        Event(time, status.name, "status", text=f"{state}: {status.name}")
        for status in record.statuses
        for number, time in enumerate(status.changes[:MOST_OF_A_KIND].tolist())
        for state in ["Off" if (number + status.initial) % 2 else "On"]
    ]
    yield from sorted(changes)[:MOST_OF_A_KIND]


def gaps_in(record: ViewedRecord, channels: Sequence[int]) -> Ints:
    """(gaps, 2): the rows where any of these channels has no samples."""
    gaps = np.concatenate([np.empty((0, 2), np.int64), *map(record.waveforms.gaps, channels)])
    return np.asarray(np.unique(gaps, axis=0))


def measured_events(
    record: ViewedRecord, group: Group, tracks: Mapping[int, PhasorTrack], dips: Sequence[Event]
) -> list[Event]:
    """A group's dips, swells and interruptions, its steps, and a supply's smaller excursions."""
    short = short_names([record.channels[number].name for number in group.channels])
    names = {record.channels[n].name: name for n, name in zip(group.channels, short, strict=True)}
    sizes = {n: rms(tracks[n].reports) for n in group.phases}
    highest = max(np.fmax.reduce(size.value, initial=0) for size in sizes.values())
    steps = sorted(
        step
        for number in group.phases
        for step in tracks[number].steps
        if _is_large(step, tracks[number], highest) and _shows(step, tracks[number], record.nominal)
    )
    events = [
        step._replace(text=f"{names[step.channel]} steps by {_change(step, group.unit)}")
        for step in _largest_of_each(steps, 0.5 / record.nominal)
    ]
    volts = size_in("V", record.channels[group.channels[0]]) or 1
    large = []
    for dip in (each for each in dips if each.kind != "rapid_change"):  # Those are excursions.
        extreme = number_text(dip.extreme / volts, ".4g", group.unit)
        text = f"{names[dip.channel]} {dip.kind} to {extreme}"
        large.append(dip._replace(time=max(0.0, dip.time), text=text))
    small: list[Event] = []
    for number in group.phases if record.is_supply(group) else ():
        name = record.channels[number].name
        for event in _excursions(tracks[number], name, names[name], record):
            if not any(_overlap(event, other) for other in large + small):
                small.append(event)
            if len(small) >= MOST_OF_A_KIND:
                break
    return [event for kind in (events, large, small) for event in kind[:MOST_OF_A_KIND]]


def _overlap(one: Event, other: Event) -> bool:
    return one.time <= other.time + other.duration and other.time <= one.time + one.duration


def _change(step: Event, unit: str) -> str:
    """A step to or from nothing has no angle."""
    turn = f", {step.angle:+z.0f}°" if math.isfinite(step.angle) else ""
    return number_text(step.size, "+.4g", unit) + turn


def _is_large(step: Event, track: PhasorTrack, highest: float) -> bool:
    row = min(round((step.time - track.origin) * track.rate), len(track.reports) - 1)
    strong = abs(track.reports["phasor"][row]) > highest / 2
    turns = strong and abs(step.angle) >= _LEAST_STEP_DEGREES
    return bool(abs(step.size) >= _LEAST_STEP * highest or turns)


def _shows(step: Event, track: PhasorTrack, nominal: int) -> bool:
    """Whether the reports either side bear it out: a fit to a sliver of a window can be wild."""
    rows = (step.time - track.origin + np.array([-0.5, 0.5]) / nominal) * track.rate
    rows = np.clip([math.floor(rows[0]), math.ceil(rows[1])], 0, len(track.reports) - 1)
    sides = track.reports[rows]
    before, after = np.nan_to_num(sides["phasor"])
    if not (math.isfinite(step.angle) and before and after):
        return bool(abs(abs(after) - abs(before) - step.size) < abs(step.size) / 2)
    drift = (sides["frequency"].mean() - nominal) * (rows[1] - rows[0]) / track.rate
    before *= cmath.exp(1j * math.tau * drift)
    stepped = cmath.rect(abs(before) + step.size, cmath.phase(before) + math.radians(step.angle))
    return bool(abs(stepped - after) < abs(stepped - before) / 2)


def _largest_of_each(steps: list[Event], within: float) -> Iterator[Event]:
    """Of steps that come together, as in the three phases of a fault."""
    together: list[Event] = []
    for each in [*steps, Event(math.inf, "", "step")]:
        if together and each.time - together[0].time > within:
            yield max(together, key=lambda step: abs(step.size))
            together = []
        together.append(each)


def _excursions(track: PhasorTrack, name: str, label: str, record: ViewedRecord) -> Iterator[Event]:
    """Where a steady RMS leaves the median of the seconds about it, too little to be a dip."""
    size, _, good = rms(track.reports)
    rows = np.flatnonzero(good)
    if len(rows) < track.rate / record.nominal * 2 * record.cycles:
        return
    parts = np.array_split(rows, max(1, round(len(rows) / track.rate / _LEVEL_SECONDS)))
    medians = [np.median(size[part]) for part in parts]
    level = np.interp(np.arange(len(size)), [part.mean() for part in parts], medians)
    with np.errstate(all="ignore"):
        change = size / level - 1
    least = max(_LEAST_EXCURSION, _EXCURSION_SPREADS * np.median(np.abs(change[rows])))
    for run in runs(np.abs(change) > least / 2):
        furthest = change[run][np.argmax(np.abs(change[run]))]
        if least < abs(furthest) < 0.1 and good[run].any():
            text = f"{label} {'dips' if furthest < 0 else 'rises'} by {abs(furthest) * 100:.1f} %"
            time = track.origin + (run.start - 0.5) / track.rate
            yield Event(
                max(0.0, time), name, "excursion", (run.stop - run.start) / track.rate, text=text
            )
