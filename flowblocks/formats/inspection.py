"""Marks what a front end has spoilt, in the samples of any source: clipping, and aliasing."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.history import History
from flowblocks.core.status import Mark
from flowblocks.core.threads import in_groups
from flowblocks.dsp import aliasing
from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.dsp.clipping import compare_with_cuts, compile_for_rails, find_rails

_POINTS_A_SECOND = 6500
"""A faster stream is judged by every so many of its samples."""
_SPAN_SECONDS = 0.2
"""Whole cycles of both grids, or a sine would seem skewed."""
_FEWEST_POINTS = 200
_MOST_SAMPLES = 1 << 22
"""In a span, which has to be held until it has been judged."""
_LONGEST_DOUBT_SECONDS = 10.0
_GROUP_POINTS = 1 << 18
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
        self._points = History(0)
        self._rails: Floats = np.empty((0, 2))

    def live(self, samples: Samples) -> Samples:
        """A chunk with its marks, at once: it is judged together with what came before it."""
        compile_for_rails()
        first = samples.start // self._stride
        self._add(samples, keep_from=first - self._span)
        if (end := self._points.end) == self._points.start:
            return samples
        if len(samples) > self._span * self._stride:  # A backlog.
            firsts = np.arange(first, end, self._span)
            verdicts = self._judged(firsts, np.minimum(firsts + self._span, end))
            return self._marked(samples, first, *verdicts)
        limits, doubted = self._judged(np.array([first]), np.array([end]))
        return self._marked(samples, first, limits.repeat(2, 0), doubted.repeat(2, 0))

    def recorded(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """The same chunks with their marks, each once all the spans that it touches have come."""
        held: deque[Samples] = deque()
        for samples in chunks:
            if held and samples.start != held[-1].end:
                yield from self._released(held)
            if not held:
                self._begin_stretch(samples)
            held.append(samples)
            self._add(samples, keep_from=(self._unjudged - 1) * self._span - self._margin)
            if self._points.end - self._points.start >= self._span + self._margin:
                self._judge_spans((self._points.end - self._margin) // self._span)
            while len(held) > 1 and held[0].end <= self._unjudged * self._span * self._stride:
                yield self._in_spans(held.popleft())
        yield from self._released(held)

    def _begin_stretch(self, samples: Samples) -> None:
        self._points, count = History(0), samples.values.shape[1]
        self._unjudged = samples.start // (self._span * self._stride)
        """The number of the next span."""
        self._limits, self._doubted = np.empty((0, count, 2)), np.empty((0, count), bool)
        """The verdicts on the spans just before it."""

    def _judge_spans(self, end: int) -> None:
        if end > self._unjudged:
            firsts = np.arange(self._unjudged, end) * self._span
            limits, doubted = self._judged(firsts, firsts + self._span)
            self._limits = np.concatenate([self._limits, limits])
            self._doubted, self._unjudged = np.concatenate([self._doubted, doubted]), end

    def _released(self, held: deque[Samples]) -> Iterator[Samples]:
        """The last chunks of an unbroken stretch."""
        if held and self._points.end > self._points.start:
            self._judge_spans((held[-1].end - 1) // (self._span * self._stride) + 1)
        while held:
            yield self._in_spans(held.popleft())

    def _in_spans(self, samples: Samples) -> Samples:
        size = self._span * self._stride
        first = samples.start // size
        past = len(self._limits) - (self._unjudged - first)
        self._limits, self._doubted = self._limits[past:], self._doubted[past:]
        count = (samples.end - 1) // size + 1 - first
        return self._marked(
            samples, first * self._span, self._limits[:count], self._doubted[:count]
        )

    def _add(self, samples: Samples, keep_from: int) -> None:
        first = -(-samples.start // self._stride)
        new = samples.values[first * self._stride - samples.start :: self._stride]
        if not self._rails.size:
            self._rails = np.full((new.shape[1], 2), np.nan)
            self._aliased = np.full((new.shape[1], 2), -np.inf)
            """When each channel's aliasing began to show, and when it last did, in points."""
        if not self._points.begun or first != self._points.end:
            self._points = History(new.shape[1])
        self._points.append(Samples(start=first, values=new), keep_from)

    def _judged(self, firsts: Ints, ends: Ints) -> tuple[Floats, Bools]:
        """The limits of clipping and the doubt of aliasing, for each span and channel."""
        points = self._points.values
        have = points.shape[1]
        length = min(self._span, have)
        lows = np.minimum(np.maximum(firsts - self._points.start, 0), have - length)
        spans = np.minimum(
            np.maximum(lows[:, None] + (-self._margin, length + self._margin), 0), have
        )

        def judge(group: slice) -> tuple[Floats, Bools]:
            own = points[group]
            limits = find_rails(own, spans, self._rate, self._rails[group])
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
        cut = np.flatnonzero(~np.isnan(limits).all(axis=(0, 2)))
        if not len(cut) and not doubted.any():
            return samples
        edges = (first + np.arange(len(limits) + 1) * self._span) * self._stride
        lengths = np.diff(edges.clip(samples.start, samples.end))
        marks = (doubted * np.uint8(Mark.ALIASED)).repeat(lengths, axis=0)
        for channel in cut:
            values, (low, high) = samples.values[:, channel], limits[:, channel].T
            clipped = (values <= low.repeat(lengths)) | (values >= high.repeat(lengths))
            marks[:, channel] |= clipped * np.uint8(Mark.CLIPPED)
        return samples.marked(marks)
