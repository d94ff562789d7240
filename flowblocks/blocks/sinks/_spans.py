"""Decides which stretches of a waveform to save for the events that are announced."""

from collections import Counter
from dataclasses import dataclass, field

from flowblocks.core.events import Event


@dataclass(eq=False)
class Span:
    """One record, in seconds. It goes on to `limit` while any of its events lasts."""

    trigger: float
    label: str
    limit: float
    end: float
    lasting: Counter[object] = field(default_factory=Counter)

    @property
    def stop(self) -> float:
        return self.limit if self.lasting.total() else min(self.end, self.limit)


class Spans:
    """Events that overlap share a record. One that outlasts its record gets another at its end."""

    def __init__(self, after: float, longest: float) -> None:
        self._after, self._longest = after, longest
        self.waiting: list[Span] = []

    def add(self, port: int, event: Event) -> None:
        if event.kind == "rapid_change":  # It is known only after its samples have gone.
            return
        key = (port, event.kind, event.time)
        if not event.ended:
            self._covering(event.time, event.kind).lasting[key] += 1
            return
        end = event.time + event.duration
        if span := next((span for span in self.waiting if span.lasting[key]), None):
            span.lasting[key] -= 1
            span.end = max(span.end, end + self._after)
        if not (span and span.end <= span.limit):
            self._covering(end, f"{event.kind}-end")

    def _covering(self, time: float, label: str) -> Span:
        for span in self.waiting:
            if self._covers(span, time):
                span.end = max(span.end, time + self._after)
                return span
        self.waiting.append(Span(time, label, time + self._longest, time + self._after))
        return self.waiting[-1]

    def _covers(self, span: Span, time: float) -> bool:
        return span.trigger <= time <= min(span.stop, span.limit - self._after)

    def take(self, until: float) -> list[Span]:
        """Those that are over by a time up to which every event is known."""
        self._join(until)
        over = [span for span in self.waiting if span.stop <= until]
        self.waiting = [span for span in self.waiting if span.stop > until]
        return over

    def _join(self, until: float) -> None:
        """An event can be announced after one that began later, as an alarm with a hold is."""
        spans, self.waiting = sorted(self.waiting, key=lambda span: span.trigger), []
        for span in spans:
            earlier = next((s for s in self.waiting if self._covers(s, span.trigger)), None)
            if earlier and span.trigger <= until and span.end <= earlier.limit:
                earlier.end = max(earlier.end, span.end)
                earlier.lasting += span.lasting
            else:
                self.waiting.append(span)
