"""What the user has chosen to look at. Every part of the window draws from this."""

from collections.abc import Iterable
from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from flowblocks.core.chunks import Event

from ..plot.pyramid import TimeSpan
from .model.record import ViewedRecord, short_names
from .model.timebase import time_bases

CURSORS = "AB"
LANES = ("Waveform", "RMS", "Angle", "Frequency", "Status")
_FEWEST_SAMPLES = 8
_MOST_STATUSES_AT_FIRST = 48
_CYCLES_ABOUT_AN_EVENT = 8
_NEUTRAL_COLOUR = 6


class Selection(QObject):
    """Change it through its methods, which emit `changed`."""

    changed = pyqtSignal()

    def __init__(self, record: ViewedRecord) -> None:
        super().__init__()
        self.record = record
        self.span = record.whole
        self.cursors = _first_cursors(record)
        """The samples at which A and B stand."""
        self.active = 0
        self.channels: tuple[int, ...] = ()
        changing = sum(len(status.changes) > 0 for status in record.statuses)
        self.statuses = tuple(range(min(changing, _MOST_STATUSES_AT_FIRST)))
        self.lanes = frozenset(LANES)
        self.time_base = next(iter(time_bases(record).values()))
        self.chosen_reference: int | str | None = "default"
        """A channel, or None for the nominal cosine."""
        self.chosen_analysed: int | None = None
        self.tick(record.first_channels, self.statuses)

    def choose(self, **choices: Any) -> None:
        """Set attributes."""
        for name, value in choices.items():
            setattr(self, name, value)
        self.changed.emit()

    def carry_over(self, earlier: "Selection") -> None:
        """Keep what was chosen before the same file was opened with other settings."""
        before, record = earlier.record, self.record
        sizes = [(r.length, len(r.channels), len(r.statuses)) for r in (before, record)]
        if sizes[0] == sizes[1]:
            for name in ("cursors", "active", "lanes", "chosen_reference", "chosen_analysed"):
                setattr(self, name, getattr(earlier, name))
            self.tick(earlier.channels, earlier.statuses)
            self.show(TimeSpan(*(time * before.rate / record.rate for time in earlier.span)))

    def tick(self, channels: Iterable[int], statuses: Iterable[int]) -> None:
        """Show these: voltages first, then currents, each group's channels together."""
        record, ticked = self.record, set(channels)
        groups = sorted(record.groups, key=lambda group: "VA".find(group.kind or "?") % 3)
        ordered = tuple(n for group in groups for n in group.channels if n in ticked)
        names = short_names([record.channels[number].name for number in ordered])
        self.names = dict(zip(ordered, names, strict=True))
        lone = [number for number in ordered if not record.group_of[number].three_phase]
        places = {n: record.group_of[n].channels.index(n) for n in ordered}
        self.colours = {n: place if place < 3 else _NEUTRAL_COLOUR for n, place in places.items()}
        """Numbers for `Theme.trace`: a phase has the same in every group."""
        self.colours |= {number: place for place, number in enumerate(lone)}
        self.choose(channels=ordered, statuses=tuple(sorted(statuses)))

    @property
    def waveforms(self) -> list[int]:
        """The ticked channels that have phasors."""
        measurable = not self.record.unmeasurable
        return [n for n in self.channels if measurable and self.record.channels[n].waveform]

    @property
    def reference(self) -> int | None:
        """The channel that angles count from. A lone one is by default no reference to itself."""
        waveforms, chosen = self.waveforms, self.chosen_reference
        if chosen is None or (isinstance(chosen, int) and chosen in waveforms):
            return chosen
        return waveforms[0] if len(waveforms) > 1 else None

    @property
    def reference_name(self) -> str:
        return f"{self.record.nominal} Hz" if (n := self.reference) is None else self.names[n]

    @property
    def analysed(self) -> int:
        """The channel of the spectrum and the harmonics."""
        chosen = self.chosen_analysed
        return chosen if chosen in self.channels else next(iter(self.channels), 0)

    def time_of(self, cursor: int) -> float:
        return self.cursors[cursor] / self.record.rate

    @property
    def between_cursors(self) -> TimeSpan:
        return TimeSpan(*sorted(map(self.time_of, (0, 1))))

    def place(self, cursor: int, time: float, reveal: bool = False) -> None:
        """Put a cursor on the nearest sample and make it the active one."""
        self.cursors[cursor] = self.record.sample_at(time)
        time, span = self.time_of(cursor), self.span
        self.active = cursor
        if reveal and not span.start <= time <= span.end:
            span = TimeSpan(time - span.seconds / 2, time + span.seconds / 2)
        self.show(span)

    def show(self, span: TimeSpan) -> None:
        """Show a stretch, kept within the record and no narrower than a few samples."""
        whole = self.record.whole
        seconds = min(max(span.seconds, _FEWEST_SAMPLES / self.record.rate), whole.seconds)
        start = min(max((span.start + span.end - seconds) / 2, 0.0), whole.end - seconds)
        self.choose(span=TimeSpan(start, start + seconds))

    def zoom(self, factor: float, about: float | None = None) -> None:
        """Magnify about a time: by default the active cursor's, or the middle if it is unseen."""
        (start, end), cursor = self.span, self.time_of(self.active)
        if about is None:
            about = cursor if start <= cursor <= end else (start + end) / 2
        factor = min(factor, max(1.0, self.span.seconds * self.record.rate / _FEWEST_SAMPLES))
        self.show(TimeSpan(about - (about - start) / factor, about + (end - about) / factor))

    def pan(self, seconds: float) -> None:
        self.show(TimeSpan(self.span.start + seconds, self.span.end + seconds))

    def go_to(self, event: Event) -> None:
        """Frame an event. The cursor goes to its beginning, or the middle of a change of RMS.

        The one-cycle RMS that times a dip lags by half a cycle.
        """
        margin = max(event.duration, _CYCLES_ABOUT_AN_EVENT / self.record.nominal)
        self.show(TimeSpan(event.time - margin, event.time + event.duration + margin))
        lag = 0.5 / self.record.nominal if event.kind in ("dip", "swell", "interruption") else 0
        self.place(self.active, event.time + (event.kind != "gap") * event.duration / 2 - lag)


def _first_cursors(record: ViewedRecord) -> list[int]:
    """A before the trigger and B after it, each with a window to itself if there is room."""
    end, half = record.whole.end, (record.cycles / 2 + 0.1) / record.nominal
    times = 0.4 * end, 0.6 * end
    if record.trigger is not None and 0 <= record.trigger <= end - 2 * half:
        before = max(1.25 * half, min(0.03 * end, record.trigger / 2))
        times = max(half, record.trigger - before), max(record.trigger, half) + half
    return [record.sample_at(time) for time in times]
