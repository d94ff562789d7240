"""Marks what a front end has spoilt, in the samples of any source: clipping, and aliasing."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.status import Mark
from flowblocks.core.threads import in_groups
from flowblocks.dsp import aliasing
from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.dsp.clipping import compare_with_cuts, find_rails

_POINTS_A_SECOND = 6500
"""A faster stream is judged by every so many of its samples."""
_SPAN_SECONDS = 0.2
_FEWEST_POINTS = 200
_MOST_SAMPLES = 1 << 22
"""In a span, which has to be held until it has been judged."""
_LONGEST_DOUBT_SECONDS = 10.0
_GROUP_POINTS = 1 << 16
"""Enough to be worth a thread."""


class SampleInspection:
    """Judges a stream in spans of about ten cycles. Use one of its two methods for all of it."""

    def __init__(self, sample_rate: float) -> None:
        self._stride = max(1, int(sample_rate / _POINTS_A_SECOND))
        self._rate = sample_rate / self._stride
        points = max(_FEWEST_POINTS, round(_SPAN_SECONDS * self._rate))
        self._span = min(points, max(_FEWEST_POINTS, _MOST_SAMPLES // self._stride))
        self._margin = self._span // 16
        """Points also looked at on either side, so that a lone crest is whole in some span."""
        self._may_alias = self._stride == 1 and sample_rate <= aliasing.HIGHEST_RATE
        self._points: Floats = np.empty((0, 0))
        """(channels, points)"""
        self._first = 0
        """The number of the first of those."""

    def live(self, samples: Samples) -> Samples:
        """A chunk with its marks, at once: it is judged together with what came before it."""
        self._add(samples, keep_from=samples.start // self._stride - self._span)
        if not self._points.shape[1]:
            return samples
        end = self._first + self._points.shape[1]
        if len(samples) > self._span * self._stride:  # A backlog.
            firsts = np.arange(samples.start // self._stride, end, self._span)
            verdicts = self._judged(firsts, np.minimum(firsts + self._span, end))
            return self._marked(samples, int(firsts[0]), *verdicts)
        first = samples.start // self._stride
        limits, doubted = self._judged(np.array([first]), np.array([end]))
        return self._marked(samples, first, limits.repeat(2, 0), doubted.repeat(2, 0))

    def recorded(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """The same chunks with their marks, each once all the spans that it touches have come."""
        held: deque[Samples] = deque()
        span, size = self._span, self._span * self._stride
        for samples in chunks:
            held.append(samples)
            self._add(samples, keep_from=(held[0].start // size - 1) * span - self._margin)
            whole = (self._first + self._points.shape[1] - self._margin) // span * size
            while held and held[0].end <= whole:
                yield self._in_spans(held.popleft())
        yield from map(self._in_spans, held)

    def _in_spans(self, samples: Samples) -> Samples:
        size = self._span * self._stride
        if not len(samples) or not self._points.shape[1]:
            return samples
        firsts = np.arange(samples.start // size, (samples.end - 1) // size + 1) * self._span
        return self._marked(samples, int(firsts[0]), *self._judged(firsts, firsts + self._span))

    def _add(self, samples: Samples, keep_from: int) -> None:
        first = -(-samples.start // self._stride)
        new = samples.values[first * self._stride - samples.start :: self._stride].T
        if not len(self._points):
            self._rails = np.full((len(new), 2), np.nan)
            self._aliased = np.full((len(new), 2), -np.inf)
            """When each channel's aliasing began to show, and when it last did, in points."""
        if not len(self._points) or first != self._first + self._points.shape[1]:
            self._points, self._first = np.empty((len(new), 0)), first
        dropped = min(max(0, keep_from - self._first), self._points.shape[1])
        old = self._points[:, dropped:]
        self._points = np.empty((len(new), old.shape[1] + new.shape[1]))
        self._points[:, : old.shape[1]], self._points[:, old.shape[1] :] = old, new
        self._first += dropped

    def _judged(self, firsts: Ints, ends: Ints) -> tuple[Floats, Bools]:
        """The limits of clipping and the doubt of aliasing, for each span and channel."""
        points, have = self._points, self._points.shape[1]
        length = min(self._span, have)
        lows = np.clip(firsts - self._first, 0, have - length)
        spans = np.column_stack([lows - self._margin, lows + length + self._margin]).clip(0, have)

        def judge(group: slice) -> tuple[Floats, Bools]:
            own = points[group]
            limits = np.empty((len(lows), len(own), 2))
            find_rails(own, spans, self._rate, self._rails[group], limits)
            compare_with_cuts(own, lows, length, self._rate, limits)
            if self._may_alias:
                return limits, aliasing.aliased(own, lows, length, self._rate)
            return limits, np.zeros(limits.shape[:2], bool)

        judged = in_groups(judge, len(points), _GROUP_POINTS // max(len(lows) * length, 1))
        limits, found = (np.concatenate(each, axis=1) for each in zip(*judged, strict=True))
        return limits, self._lingering(found, firsts, ends) if self._may_alias else found

    def _lingering(self, found: Bools, firsts: Ints, ends: Ints) -> Bools:
        """Aliases beat with the harmonics that betray them, and may hide those for a while. So the
        doubt lasts as long again as it has been seen."""
        longest = _LONGEST_DOUBT_SECONDS * self._rate
        recent = self._aliased[:, 1] > firsts[0] - longest
        for channel in np.flatnonzero(found.any(axis=0) | recent):
            since, last = self._aliased[channel]
            for row, (first, end) in enumerate(zip(firsts.tolist(), ends.tolist(), strict=True)):
                lingers = last > -np.inf and first <= last + min(last - since, longest)
                if found[row, channel]:
                    since, last = since if lingers else first, end
                found[row, channel] |= lingers
            self._aliased[channel] = since, last
        return found

    def _marked(self, samples: Samples, first: int, limits: Floats, doubted: Bools) -> Samples:
        """By the verdicts on successive spans from the point `first`."""
        channels = np.flatnonzero((doubted | ~np.isnan(limits).all(axis=2)).any(axis=0))
        if not len(channels):
            return samples
        edges = (first + np.arange(len(limits) + 1) * self._span) * self._stride
        lengths = np.diff(edges.clip(samples.start, samples.end))
        marks = np.zeros(samples.values.shape, np.uint8)
        for channel in channels:
            values, (low, high) = samples.values[:, channel], limits[:, channel].T
            clipped = (values <= low.repeat(lengths)) | (values >= high.repeat(lengths))
            marks[:, channel] = clipped * np.uint8(Mark.CLIPPED)
            marks[:, channel] |= doubted[:, channel].repeat(lengths) * np.uint8(Mark.ALIASED)
        return samples.marked(marks)
